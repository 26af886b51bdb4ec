"""A small live network as a file, and ways to read variations of it."""

import pytest

from chronicle_ryu.model.errors import InputError

TRIANGLE = """\
network:
  switches:
    a: {dpid: 1}
    b: {dpid: 2, update_latency: 250us}
    c: {dpid: 3}
  hosts:
    h1: {switch: a, port: 1, ip: 10.0.0.1}
    h3: {switch: c, port: 1, ip: 10.0.0.3, mac: 52:54:00:44:49:56}
  links:
    - {between: [a:2, b:2], capacity: 1Gbps, delay: 1ms}
    - {between: [b:3, c:2], capacity: 2Gbps, delay: 2ms, buffer: 250KB}
    - {from: a:3, to: c:3, capacity: 3Gbps, delay: 3ms}
flows:
  - name: red
    match: {ipv4_dst: 10.0.0.3, udp_dst: 5001}
    demand: 600Mbps
    old: [a, b, c]
    new: [a, c]
"""


def edited(before, after, text=TRIANGLE):
    assert text.count(before) == 1
    return text.replace(before, after)


def problems(read, *arguments):
    """What `read` refuses, as "line: message"."""
    with pytest.raises(InputError) as caught:
        read(*arguments)
    return [f"{problem.line}: {problem.message}" for problem in caught.value.problems]
