"""How long TCP transfers take with an update in their midst, and without.

Each repeat draws one workload, and plays it on the old paths, on the new ones, and once under each
scheme. The paths differ in length, so a transfer's increase is over its time on the paths that were
in force when it began.
"""

import json
import random
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from chronicle_ryu.evaluation.testbed import network, tcp
from chronicle_ryu.evaluation.testbed.network import RECEIVER, SCHEMES, SENDER, TCP_PORTS, Setting
from chronicle_ryu.evaluation.testbed.updates import Row
from chronicle_ryu.lab.lab import Lab
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.units import SECOND

# The paper's Table III: each class's share, and its volumes in bytes. The last is cut at 20 MB.
CLASSES = {
    "1-10K": (81.25, 10**3, 10**4),
    "10-100K": (2.15, 10**4, 10**5),
    "0.1-1M": (7.95, 10**5, 10**6),
    "1-10M": (4.15, 10**6, 10**7),
    ">10M": (4.5, 10**7, 2 * 10**7),
}
_SHRINK = 250  # as the lab's links are that much slower than the paper's
_TRANSFERS = 60
_BEFORE, _AFTER = 0.4, 0.6  # seconds around the first flip in which transfers begin
_HEAD_START = 1.5  # seconds, to plan in
_PROGRAM = (sys.executable, "-m", tcp.__name__)


class Transfer(NamedTuple):
    """One TCP transfer of a workload. `volume` names its class in CLASSES."""

    start: float  # in seconds from the first flip
    port: int
    size: int
    volume: str


def workload(seed: int) -> list[Transfer]:
    chance = random.Random(seed)
    transfers = []
    for name in chance.choices(list(CLASSES), [c[0] for c in CLASSES.values()], k=_TRANSFERS):
        _, low, high = CLASSES[name]
        size = round(low * (high / low) ** chance.random() / _SHRINK)
        transfers.append(
            Transfer(chance.uniform(-_BEFORE, _AFTER), chance.choice(TCP_PORTS), size, name)
        )
    return transfers


def measure(setting: Setting, repeats: int) -> Iterator[Row]:
    with network.lab_for(setting, flows=2, tcp=True) as lab:
        lab.spawn(
            RECEIVER.name, [*_PROGRAM, "serve", str(RECEIVER.ip), *map(str, TCP_PORTS)], "tcp"
        )
        lab.sandbox.wait_until(lambda: "ready" in lab.sandbox.log("tcp"), "the TCP server")
        # Each run must start from nothing, not from the windows that the last one reached.
        lab.run(SENDER.name, ["sh", "-c", "echo 1 > /proc/sys/net/ipv4/tcp_no_metrics_save"])
        for repeat in range(repeats):
            transfers = workload(repeat)
            on_old = _play(lab, transfers)
            network.move(lab, "at-once")
            on_new = _play(lab, transfers)
            network.move_back(lab)
            for scheme in SCHEMES:
                during = _play(lab, transfers, scheme)
                network.move_back(lab)
                for transfer, took, old, new in zip(transfers, during, on_old, on_new, strict=True):
                    normal = old if transfer.start < 0 else new
                    yield {
                        "setting": str(setting),
                        "scheme": scheme,
                        "repeat": repeat,
                        "volume": transfer.volume,
                        "completion_ns": took,
                        "increase_ns": None if None in (took, normal) else took - normal,
                    }


def _play(lab: Lab, transfers: list[Transfer], scheme: str | None = None) -> list[Any]:
    """Each transfer's time, or None if it did not end."""
    with lab.traffic(), ThreadPoolExecutor() as pool:
        flip = time.time() + (_HEAD_START if scheme else _HEAD_START / 2)
        update = scheme and pool.submit(network.move, lab, scheme, at_ns=int(flip * SECOND))
        plan = json.dumps([(flip + each.start, each.port, each.size) for each in transfers])
        sent = lab.run(SENDER.name, [*_PROGRAM, "send", str(RECEIVER.ip), plan])
        if update:
            update.result()
    if sent.returncode:
        raise ChronicleError(f"The TCP sender failed: {sent.stderr.strip()}")
    return [took and round(took * SECOND) for took in json.loads(sent.stdout)]
