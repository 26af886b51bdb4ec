import pytest

from chronicle_ryu.config import dump_scenario
from chronicle_ryu.model.match import Field, make_match
from tests.support.reading import edited, problems


def matching(fields):
    return edited("ipv4_dst: 10.0.0.3, udp_dst: 5001", fields)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ("udp_dst: 53", make_match(eth_type=0x800, ip_proto=17, udp_dst=53)),
        ("ipv4_dst: 10.0.0.3/32", make_match(eth_type=0x800, ipv4_dst=0x0A000003)),
        ("ipv4_dst: 0.0.0.0/0", make_match(eth_type=0x800)),
        ("ipv4_src: 10.0.0.0/8", make_match(Field("ipv4_src", 10 << 24, 255 << 24), eth_type=2048)),
        (
            "tcp_dst: 80, ipv6_dst: '::1'",
            make_match(eth_type=0x86DD, ip_proto=6, ipv6_dst=1, tcp_dst=80),
        ),
        ("ip_proto: icmp", make_match(eth_type=0x800, ip_proto=1)),
        ("vlan_vid: 10", make_match(vlan_vid=0x100A)),
        ("vlan_vid: none", make_match(vlan_vid=0)),
        ("vlan_pcp: 5", make_match(Field("vlan_vid", 0x1000, 0x1000), vlan_pcp=5)),
        ("eth_dst: 52:54:00:44:49:56", make_match(eth_dst=0x525400444956)),
    ],
)
def test_a_match_gains_its_prerequisites_and_survives_a_dump(read, fields, expected):
    scenario = read(matching(fields))
    assert scenario.flows[0].match == expected
    assert read(dump_scenario(scenario)) == scenario


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ("tcp_dst: 1, udp_dst: 1", "both this tcp_dst and this udp_dst"),
        ("eth_type: arp, udp_dst: 1", "both this eth_type and this udp_dst"),
        ("ipv4_dst: 10.0.0.3/24", "Write 10.0.0.0/24"),
        ("udp_dst: 70000", "out of range"),
        ("udp_dst: 0/1", "no mask"),
        ("nw_dst: 10.0.0.3", 'Did you mean "ipv4_dst"?'),
        ("udp_dst: 1, ipv4_dst: ", '"ipv4_dst" has no value'),
        ("in_port: 1", "Remove this field"),
        ("", "every packet"),
    ],
)
def test_a_match_that_no_switch_should_get_is_refused(read, fields, cause):
    [problem] = problems(read, matching(fields))
    assert cause in problem
