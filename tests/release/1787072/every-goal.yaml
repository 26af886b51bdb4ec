# A reroute with every goal, and each thing that can be done to a flow.
drain: [c, {between: [a, d]}, {from: d, to: b}]
avoid_down_links: true
max_utilisation: lowest
flows:
  - {name: moved, old: [a, c, b], new: [a, b]}
  - {name: steered, avoid: e, via: [f]}
  - {name: added, match: {udp_dst: 5002}, demand: 1Mbps, new: [a, b]}
  - {name: removed, remove: true}
