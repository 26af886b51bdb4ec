"""A stream of numbered UDP datagrams between two sockets, and the count of what arrives."""

import contextlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass


@dataclass
class Count:
    """The datagrams of one stream. `lost` means something once the stream has ended."""

    sent: int = 0
    received: int = 0
    duplicates: int = 0

    @property
    def lost(self):
        return self.sent - self.received


@contextlib.contextmanager
def stream(sender, receiver, address, rate, longest):
    """Send about `rate` a second during a `with` block, which may last `longest` seconds."""
    count, seen, ended = Count(), set(), threading.Event()

    def collect():
        with contextlib.suppress(BlockingIOError):
            while True:
                number = receiver.recv(64)
                count.duplicates += number in seen
                seen.add(number)
                count.received = len(seen)

    def send():
        while count.sent < rate * longest:
            sender.sendto(b"%d" % count.sent, address)
            count.sent += 1
            collect()
            if ended.wait(1 / rate):
                return
        raise AssertionError(f"the traffic ran out after {longest} s")

    with ThreadPoolExecutor(1) as thread:
        receiver.bind(address)
        receiver.setblocking(False)
        sending = thread.submit(send)
        try:
            yield count
        finally:
            ended.set()
        sending.result()
        deadline = time.monotonic() + 2  # for the datagrams that are still on their way
        while count.lost and time.monotonic() < deadline:
            time.sleep(0.01)
            collect()
