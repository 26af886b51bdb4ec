from chronicle_ryu.lab.builtin.datapath import Datapath, Departure
from chronicle_ryu.lab.builtin.frames import read_fields
from chronicle_ryu.model.match import Field, make_match
from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow import messages as m

# Tagged UDP from 10.0.0.1:1 to 10.0.0.5:5001.
FRAME = bytes(12) + bytes.fromhex("8100a0070800 45b8001c00000000401100000a0000010a000005 00011389")
COMMIT = m.BundleControl(1, m.BundleStep.COMMIT, m.BundleFlag.TIME, 50)


def add(port, priority=0, match=()):
    return m.FlowMod(m.Command.ADD, m.Rule(match, (m.Output(port),), priority))


def switch(*messages):
    datapath = Datapath(1, [1, 2, 3], table_size=2)
    for message in messages:
        assert datapath.handle(message, 0) == []
    return datapath


def test_a_frame_meets_the_new_rule_from_the_commits_time():
    datapath = switch(add(2), m.BundleAdd(1, add(3)), COMMIT)
    assert datapath.receive(1, FRAME, 49) == [Departure(2, FRAME)]
    reply, departure = datapath.receive(1, FRAME, 50)
    assert (reply.step, departure.port) == (m.BundleStep.COMMITTED, 3)


def test_a_bundle_that_overfills_the_table_changes_nothing():
    datapath = switch(add(2), *(m.BundleAdd(1, add(3, rank)) for rank in range(3)), COMMIT)
    before = datapath.table.rules()
    codes = [error.code for error in datapath.advance(50)]
    assert codes == [errors.TABLE_FULL, errors.BUNDLE_MSG_FAILED]
    assert datapath.table.rules() == before


def test_the_highest_matching_priority_wins_and_is_counted():
    subnet = make_match(Field("ipv4_dst", 0x0A000000, 0xFF000000), eth_type=0x800)
    datapath = switch(add(2), add(3, 1, subnet))
    assert datapath.receive(1, FRAME, 0) == [Departure(3, FRAME)]
    assert [counted.packets for counted in datapath.table.rules()] == [0, 1]


def test_a_frame_cut_short_yields_only_true_fields():
    whole = read_fields(1, FRAME)
    assert [whole[name] for name in ("vlan_vid", "ip_dscp", "udp_dst")] == [0x1007, 46, 5001]
    for size in range(18, len(FRAME)):
        assert read_fields(1, FRAME[:size]).items() < whole.items()
