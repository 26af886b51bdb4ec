# The network of `chronicle benchmark switches`. Moving the flow, either way, is one flip at entry.
# The flow is 1000 packets a second, and no link is ever short of capacity.
controller: {lead_time: 50ms, drain_margin: 5ms}
network:
  links:
    - {between: [entry, exit], capacity: 100Mbps, delay: 1ms}
    - {between: [entry, detour], capacity: 100Mbps, delay: 1ms}
    - {between: [detour, exit], capacity: 100Mbps, delay: 1ms}
flows:
  - {name: marker, demand: 8Mbps, old: [entry, exit], new: [entry, detour, exit]}
