# h1 - s1 - s2 - h2, with a way round by s3. Both flows start on the direct link.
controller: {default_capacity: 10Mbps, default_buffer: 64KB}
network:
  switches: {s1: {dpid: 1}, s2: {dpid: 2}, s3: {dpid: 3}}
  hosts:
    h1: {switch: s1, port: 1, ip: 10.0.0.1, mac: "02:00:0a:00:00:01"}
    h2: {switch: s2, port: 1, ip: 10.0.0.2, mac: "02:00:0a:00:00:02"}
flows:
  - {name: out, match: {ipv4_dst: 10.0.0.2, udp_dst: 5001}, demand: 1Mbps, old: [s1, s2]}
  - {name: back, match: {ipv4_dst: 10.0.0.1, udp_dst: 5002}, demand: 1Mbps, old: [s2, s1]}
