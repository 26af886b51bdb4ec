# A shortcut of 20 ms would queue 1.5 MB at c -> d. Two shortcuts of 10 ms queue 750 KB each.
# No plan in one stage. With detours: by mid, and on once the queue has emptied.
network:
  links:
    - {from: a, to: far, capacity: 1Gbps, delay: 10ms}
    - {from: far, to: c, capacity: 1Gbps, delay: 11ms}
    - {from: a, to: mid, capacity: 1Gbps, delay: 5ms}
    - {from: mid, to: c, capacity: 1Gbps, delay: 6ms}
    - {from: a, to: c, capacity: 1Gbps, delay: 1ms}
    - {from: c, to: d, capacity: 1Gbps, delay: 1ms, buffer: 1MB}
flows:
  - {name: red, demand: 800Mbps, old: [a, far, c, d], new: [a, c, d]}
