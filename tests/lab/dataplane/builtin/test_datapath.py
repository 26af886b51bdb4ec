import pytest

from chronicle_ryu.lab.dataplane.builtin.datapath import Datapath, Departure
from chronicle_ryu.lab.dataplane.builtin.frames import read_fields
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


@pytest.mark.parametrize(
    ("headers", "port"),
    [
        ("11", 5001),
        ("00 1101" + "00" * 14, 5001),  # hop-by-hop options
        ("33 1101" + "00" * 10, 5001),  # authentication, whose length is in other units
        ("2c 1100000000000000", 5001),  # a datagram that is its own only fragment
        ("2c 1100000100000000", 0),  # the first of several
        ("2c 1100000800000000", None),  # a later one
    ],
)
def test_ipv6_is_read_through_two_tags_and_its_extension_headers(headers, port):
    first, addresses = headers[:2], f"{1:032x}{2:032x}"
    packet = f"6b812345 0000 {first} 40 {addresses} {headers[2:]} 00011389"
    fields = read_fields(1, bytes(12) + bytes.fromhex(f"88a8a007 81000009 86dd {packet}"))
    expected = {"vlan_vid": 0x1007, "vlan_pcp": 5, "eth_type": 0x86DD, "ip_dscp": 46}
    expected |= {"ipv6_flabel": 0x12345, "ipv6_src": 1, "ipv6_dst": 2}
    expected["ip_proto"] = 44 if port is None else 17
    assert expected.items() < fields.items()
    assert fields.get("udp_dst") == port


@pytest.mark.parametrize(("vlan", "meets"), [(0x1007, [1, 0]), (0x1008, [0, 0]), (0, [0, 1])])
def test_a_vlan_rule_tells_tagged_frames_from_untagged(vlan, meets):
    datapath = switch(add(2, match=make_match(vlan_vid=vlan)))
    frames = FRAME, FRAME[:12] + FRAME[16:]
    assert [len(datapath.receive(1, frame, 0)) for frame in frames] == meets


@pytest.mark.parametrize(
    ("command", "cookie", "mask", "ports"),
    [
        (m.Command.MODIFY, 0x10, 0xF0, {0x11: 3, 0x21: 2}),
        (m.Command.MODIFY, 0x99, 0, {0x11: 3, 0x21: 3}),
        (m.Command.MODIFY_STRICT, 0x01, 0x0F, {0x11: 3, 0x21: 2}),
        (m.Command.MODIFY_STRICT, 0x20, 0xF0, {0x11: 2, 0x21: 2}),
        (m.Command.DELETE, 0x20, 0xF0, {0x11: 2}),
        (m.Command.DELETE, 0x01, 0x0F, {}),
        (m.Command.DELETE_STRICT, 0x01, 0x0F, {0x21: 2}),
        (m.Command.DELETE_STRICT, 0x20, 0xF0, {0x11: 2, 0x21: 2}),
    ],
)
def test_modify_and_delete_select_by_cookie_and_never_change_it(command, cookie, mask, ports):
    old = (m.Output(2),)
    rules = m.Rule((), old, cookie=0x11), m.Rule(make_match(in_port=1), old, cookie=0x21)
    change = m.FlowMod(command, m.Rule((), (m.Output(3),), cookie=cookie), mask)
    datapath = switch(*(m.FlowMod(m.Command.ADD, rule) for rule in rules), change)
    left = [counted.rule for counted in datapath.table.rules()]
    assert {rule.cookie: rule.actions[0].port for rule in left} == ports
