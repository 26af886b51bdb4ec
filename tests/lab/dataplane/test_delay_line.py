from chronicle_ryu.lab.dataplane.delay_line import DelayLine
from chronicle_ryu.model.units import MILLISECOND as MS


def line(buffer=3000):
    """A frame of 1000 bytes takes 1 ms to send."""
    return DelayLine(capacity=8_000_000, delay=10 * MS, buffer=buffer)


def test_a_frame_takes_its_sending_time_plus_the_delay():
    assert line().admit(1000, 5 * MS) == 16 * MS


def test_a_burst_leaves_at_the_links_rate_and_loses_what_the_buffer_cannot_hold():
    link = line()
    assert [link.admit(1000, 0) for _ in range(5)] == [11 * MS, 12 * MS, 13 * MS, None, None]
    assert link.admit(1000, MS) == 14 * MS


def test_traffic_at_exactly_the_capacity_needs_no_buffer():
    link = line(buffer=0)
    assert all(link.admit(1000, number * MS) for number in range(1000))


def test_twice_the_capacity_loses_half_less_what_the_buffer_keeps():
    link = line()
    assert sum(link.admit(1000, number * MS // 2) is None for number in range(1000)) == 498


def test_a_frame_reported_out_of_turn_neither_overtakes_nor_meets_a_queue_that_never_was():
    link = line()
    assert link.admit(1000, 100 * MS) == 111 * MS
    assert link.admit(1000, 50 * MS) == 112 * MS
