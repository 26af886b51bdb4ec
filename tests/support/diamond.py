"""Two ways from s1 to s4, as a file that lacks only its flows."""

DIAMOND = """\
network:
  switches: {s1: {dpid: 1}, s2: {dpid: 2}, s3: {dpid: 3}, s4: {dpid: 4}}
  hosts:
    h1: {switch: s1, port: 1, ip: 10.0.0.1, mac: "02:00:00:00:00:01"}
    h2: {switch: s1, port: 9, mac: "02:00:00:00:00:02"}
    h4: {switch: s4, port: 1, ip: 10.0.0.4, mac: "02:00:00:00:00:04"}
    v1: {switch: s1, port: 8, ip: "fd00::1"}
    v4: {switch: s4, port: LOCAL, ip: "fd00::4"}
  links:
    - {between: [s1:2, s2:1], capacity: 10Mbps, delay: 1ms}
    - {between: [s2:2, s4:2], capacity: 10Mbps, delay: 1ms}
    - {between: [s1:3, s3:1], capacity: 10Mbps, delay: 2ms}
    - {between: [s3:2, s4:4], capacity: 10Mbps, delay: 2ms}
    - {between: [s3:3, s4:3], capacity: 10Mbps, delay: 3ms}
"""


def with_flows(*entries, network=DIAMOND):
    return network + "flows:\n" + "".join(f"  - {{{entry}}}\n" for entry in entries)
