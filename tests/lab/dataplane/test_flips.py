from chronicle_ryu.lab.dataplane.flips import FlipWatch
from chronicle_ryu.lab.dataplane.packets import HEADERS_SIZE, make_payload
from chronicle_ryu.lab.layout import CableEnd


def test_a_flip_is_one_stream_changing_port_on_the_watched_switch():
    watch = FlipWatch(["s"])
    for switch, port, stream, at in [
        ("s", 1, 7, 10),
        ("s", 2, 7, 50),  # read before an earlier packet on the other port
        ("s", 1, 7, 20),
        ("s", 3, 8, 30),
        ("other", 4, 7, 40),
        ("s", 2, 7, 60),
    ]:
        watch.see(CableEnd(switch, port), bytes(HEADERS_SIZE) + make_payload(stream, 0), at)
    watch.see(CableEnd("s", 5), bytes(100), 70)
    [flip] = watch.flips()
    assert flip.first_new - flip.last_old == 30
    assert flip.at == flip.last_old + 15
