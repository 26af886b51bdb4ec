# deadlock.yaml with a spare path, which neither flow has at the start or the end.
# No plan in one stage. With detours, a waits on s1 > p > t while b moves.
network:
  links:
    - {from: s1, to: w, capacity: 100Mbps, delay: 2ms}
    - {from: s1, to: u, capacity: 100Mbps, delay: 1ms}
    - {from: s2, to: w, capacity: 100Mbps, delay: 1ms}
    - {from: s2, to: u, capacity: 100Mbps, delay: 2ms}
    - {from: u, to: v, capacity: 100Mbps, delay: 1ms}
    - {from: v, to: t, capacity: 100Mbps, delay: 1ms}
    - {from: w, to: z, capacity: 100Mbps, delay: 1ms}
    - {from: z, to: t, capacity: 100Mbps, delay: 1ms}
    - {from: s1, to: p, capacity: 100Mbps, delay: 3ms}
    - {from: p, to: t, capacity: 100Mbps, delay: 3ms}
flows:
  - {name: a, demand: 100Mbps, old: [s1, w, z, t], new: [s1, u, v, t]}
  - {name: b, demand: 100Mbps, old: [s2, u, v, t], new: [s2, w, z, t]}
