# A configuration for the controller: the five switches of the paper's example, and two flows.
#
#     CHRONICLE_CONFIG=configs/paper-network.yaml ryu-manager chronicle_ryu.app
#
# The controller finds the ports and measures the delays. It cannot see capacities or buffers.
network:
  switches:
    v1: {dpid: 0x1}
    v2: {dpid: 0x2}
    v3: {dpid: 0x3}
    v4: {dpid: 0x4}
    v5: {dpid: 0x5}
  hosts:
    h1: {switch: v1, port: 1, ip: 10.0.0.1, mac: "02:00:0a:00:00:01"}
    h5: {switch: v5, port: 1, ip: 10.0.0.5, mac: "02:00:0a:00:00:05"}
  links:
    - {between: [v1, v2], capacity: 2200Kbps, buffer: 40KB}
    - {between: [v1, v3], capacity: 2200Kbps, buffer: 40KB}
    - {between: [v2, v3], capacity: 2200Kbps, buffer: 40KB}
    - {between: [v2, v4], capacity: 2200Kbps, buffer: 40KB}
    - {between: [v2, v5], capacity: 4400Kbps, buffer: 40KB}
    - {between: [v3, v4], capacity: 2200Kbps, buffer: 40KB}
    - {between: [v4, v5], capacity: 2200Kbps, buffer: 40KB}
flows:
  - name: red
    match: {ipv4_src: 10.0.0.1, ipv4_dst: 10.0.0.5, udp_dst: 5001}
    demand: 2Mbps
    old: [v1, v3, v4, v5]
  - name: green
    match: {ipv4_src: 10.0.0.1, ipv4_dst: 10.0.0.5, udp_dst: 5002}
    demand: 2Mbps
    old: [v1, v2, v5]
