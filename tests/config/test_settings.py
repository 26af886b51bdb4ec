import pytest

from chronicle_ryu.config import load_configuration
from chronicle_ryu.config.settings import connects_all

SWITCH = "network: {switches: {s1: {dpid: 1}}}"
HOST = "network: {switches: {s1: {dpid: 1}}, hosts: {h1: {switch: s1, port: 1, ip: 10.0.0.1}}}"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("controller: {default_capacity: 10Mbps}", True),
        (SWITCH, True),
        ("controller: {connect: declared}", False),
        (HOST, False),
        (HOST + "\ncontroller: {connect: all}", True),
    ],
)
def test_all_hosts_talk_unless_the_file_declares_some_or_says_otherwise(tmp_path, text, expected):
    (file := tmp_path / "network.yaml").write_text(text)
    assert connects_all(load_configuration(file)) is expected
