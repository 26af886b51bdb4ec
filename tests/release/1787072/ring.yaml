# Two hosts on a ring of four switches, with a flow each way so that ping and TCP work. The reroute
# moves both flows to the other half of the ring. This file states its delays, so it serves
# `chronicle plan`, the controller and the lab alike.
network:
  switches:
    west: {dpid: 0x1}
    north: {dpid: 0x2}
    east: {dpid: 0x3}
    south: {dpid: 0x4}
  hosts:
    client: {switch: west, port: 1, ip: 10.0.0.1, mac: "02:00:0a:00:00:01"}
    server: {switch: east, port: 1, ip: 10.0.0.2, mac: "02:00:0a:00:00:02"}
  links:
    - {between: [west, north], capacity: 5Mbps, delay: 5ms, buffer: 64KB}
    - {between: [north, east], capacity: 5Mbps, delay: 5ms, buffer: 64KB}
    - {between: [west, south], capacity: 5Mbps, delay: 20ms, buffer: 64KB}
    - {between: [south, east], capacity: 5Mbps, delay: 20ms, buffer: 64KB}
flows:
  - name: out
    match: {ipv4_src: 10.0.0.1, ipv4_dst: 10.0.0.2}
    demand: 1Mbps
    old: [west, north, east]
    new: [west, south, east]
  - name: back
    match: {ipv4_src: 10.0.0.2, ipv4_dst: 10.0.0.1}
    demand: 1Mbps
    old: [east, north, west]
    new: [east, south, west]
