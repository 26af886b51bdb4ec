"""A hand-built network with a loop, for the tests of one module to share.

s1 - s2
|     |
s4 - s3

Ports 1 and 2 of each switch are cabled, and the rest are for hosts.
"""

import contextlib

from tests.support.handbuilt import Network

SWITCHES = ("s1", "s2", "s3", "s4")
CABLES = 4


@contextlib.contextmanager
def square(directory):
    """Afterwards, no controller that ran on it may have logged an exception or a refusal."""
    with Network(directory) as network:
        for dpid, name in enumerate(SWITCHES, 1):
            network.switch(name, dpid)
        for one, other in zip(SWITCHES, (*SWITCHES[1:], SWITCHES[0]), strict=True):
            network.cable(one, 1, other, 2)
        yield network
    for log in directory.glob("*-ryu-manager.log"):
        said = log.read_text()
        assert "Traceback" not in said and "reports an error" not in said, said


def flows(network):
    return {flow["name"]: flow for flow in network.get("/v1/flows")["flows"]}


def hosts(network):
    return {host["name"]: host for host in network.get("/v1/hosts")["hosts"]}
