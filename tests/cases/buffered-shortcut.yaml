# New packets catch up with old ones for 1 ms, which queues 12.5 KB at w -> t.
# The plan is safe, with that queue.
network:
  links:
    - {from: s, to: v, capacity: 100Mbps, delay: 1ms}
    - {from: v, to: w, capacity: 100Mbps, delay: 1ms}
    - {from: s, to: w, capacity: 100Mbps, delay: 1ms}
    - {from: w, to: t, capacity: 100Mbps, delay: 1ms, buffer: 1MB}
flows:
  - {name: a, demand: 100Mbps, old: [s, v, w, t], new: [s, w, t]}
