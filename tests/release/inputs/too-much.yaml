# A reroute for ring.yaml that no plan can make safe: the new flow is too large for its links.
flows:
  - name: flood
    match: {ipv4_src: 10.0.0.9, ipv4_dst: 10.0.0.2}
    demand: 1Gbps
    new: [west, north, east]
