from chronicle_ryu.model.units import MILLISECOND
from tests.support.simulated_network import HOST_PORT, SimulatedNetwork, case

WHO_HAS_5 = bytes.fromhex(
    "ffffffffffff 020000000001 0806 0001 0800 06 04 0001020000000001 0a000001 000000000000 0a000005"
)
IS_AT = bytes.fromhex(
    "020000000001 020000000005 0806 0001 0800 06 04 0002020000000005 0a000005 020000000001 0a000001"
)


def deliveries(switch, frame, **options):
    network = SimulatedNetwork(case("paper-example"), **options).start()
    network.inject(switch, HOST_PORT, frame)
    network.run_for(10 * MILLISECOND)
    return [sent for sent in network.frames if sent[2][12:14] == b"\x08\x06"]


def test_a_request_for_a_known_mac_is_answered_by_the_controller():
    answer = IS_AT.ljust(60, b"\0")
    assert deliveries("v1", WHO_HAS_5, host_macs=True)[0] == ("v1", HOST_PORT, answer)


def test_without_a_mac_the_request_and_its_reply_each_reach_one_host_only():
    assert deliveries("v1", WHO_HAS_5) == [("v5", HOST_PORT, WHO_HAS_5)]
    assert deliveries("v5", IS_AT) == [("v1", HOST_PORT, IS_AT)]


def test_a_host_cannot_answer_for_another():
    assert deliveries("v3", IS_AT) == []


def test_a_request_for_an_unknown_address_or_cut_short_goes_nowhere():
    assert deliveries("v1", WHO_HAS_5[:-1] + b"\x63") == []
    assert deliveries("v1", WHO_HAS_5[:-1]) == []
