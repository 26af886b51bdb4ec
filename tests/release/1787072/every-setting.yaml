# A configuration with every setting, and every way to write a value that the release documents.
format: 1
x-fibre: &fibre {capacity: 1Gbps, delay: 250us}
controller:
  api: 127.0.0.1:8734
  journal: state/journal
  watch: .
  repair: true
  probe_interval: 10ms
  lead_time: 1ms
  drain_margin: 0s
  reply_timeout: 1min
  default_capacity: 1 Gbit/s
  default_buffer: 2MiB
  timing_error: 250 µs
  delay_error: 100ns
  require_scheduling: true
  time_limit: 0.25 s
network:
  switches:
    a: {dpid: 26, update_latency: 200us}
    b: {dpid: 0x1b}
    c: {dpid: 000000000000001c}
    d: {dpid: "00:00:00:00:00:00:00:1d"}
  hosts:
    h1: {switch: a, port: 1, ip: 10.0.0.1, mac: 52-54-00-12-34-56}
    h2: {switch: b, port: 1, ip: 10.0.0.2, mac: 5254.0012.3457}
    h3: {switch: b, port: 1, ip: "fd00::3"}
  links:
    - {<<: *fibre, between: ["a:3", "b:3"], buffer: 250KB, delay_error: 10us}
    - {between: ["a:4", "b:4"], capacity: 1000 Mb/s, buffer: 1500B}
    - {from: c, to: d, capacity: 1e9 bps, up: false}
flows:
  - name: four
    match:
      eth_src: "52:54:00:00:00:00/ff:ff:ff:00:00:00"
      eth_dst: "52:54:00:12:34:57"
      eth_type: ipv4
      vlan_vid: 7
      vlan_pcp: 3
      ipv4_src: 10.0.0.0/255.255.255.0
      ipv4_dst: 10.0.0.0/24
      ip_dscp: 46
      ip_ecn: 1
      ip_proto: tcp
      tcp_src: 1
      tcp_dst: 2
    demand: measured
    to: h2
    old: ["a:3", b]
  - name: six
    match: {ipv6_src: "fd00::/64", ipv6_dst: "fd00::3", ipv6_flabel: 5, udp_src: 1, udp_dst: 2}
    demand: 1Mbps
    old: ["a:4", b]
  - {name: sctp, match: {vlan_vid: none, sctp_src: 1, sctp_dst: 2}, demand: 1Kbps, to: h1, old: [a]}
  - {name: icmp, match: {icmpv4_type: 8, icmpv4_code: 0}, demand: 1Kbps, to: h1, old: [a]}
  - {name: icmp6, match: {icmpv6_type: 128, icmpv6_code: 0}, demand: 1Kbps, to: h3, old: [b]}
