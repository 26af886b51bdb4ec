import select
import socket

from chronicle_ryu.lab.dataplane.timers import punctual_loop


def test_a_wait_is_not_rounded_to_a_millisecond_and_a_socket_ends_it(monkeypatch):
    waits, real = [], select.select
    monkeypatch.setattr(select, "select", lambda *args: waits.append(args[3]) or real(*args))
    loop, (ours, theirs) = punctual_loop(), socket.socketpair()
    with ours, theirs:
        monkeypatch.setattr(loop, "time", lambda: 0.0)
        loop.call_at(0.0002, lambda: None)
        loop.add_reader(ours, loop.stop)
        theirs.send(b"x")
        loop.run_forever()
        loop.close()
    assert waits == [0.0002]
