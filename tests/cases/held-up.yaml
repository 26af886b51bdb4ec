# Red takes a shortcut and catches up with itself, so a queue builds at c -> d, whose buffer holds it.
# Blue waits in that queue too, and then leaves it faster than it was sent. So d -> f overflows, though no flow on it moves.
# No plan is safe. With a buffer of 150 KB on d -> f, one is.
network:
  links:
    - {from: a, to: b, capacity: 1Gbps, delay: 5ms, delay_error: 1us}
    - {from: b, to: c, capacity: 1Gbps, delay: 6ms, delay_error: 1us}
    - {from: a, to: c, capacity: 1Gbps, delay: 1ms, delay_error: 1us}
    - {from: c, to: d, capacity: 1Gbps, delay: 1ms, delay_error: 1us, buffer: 500KB}
    - {from: d, to: f, capacity: 410Mbps, delay: 1ms, delay_error: 1us, buffer: 15KB}
flows:
  - {name: red, demand: 400Mbps, old: [a, b, c, d], new: [a, c, d]}
  - {name: blue, demand: 400Mbps, old: [c, d, f]}
