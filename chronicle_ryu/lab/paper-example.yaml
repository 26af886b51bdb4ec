# The running example of the Chronicle paper (its Fig. 1), slowed down until one machine can carry
# it: a time unit is 300 ms, and a flow is 250 packets a second. A link has a tenth more capacity
# than its flows need, so that a queue, once formed, drains again.
network:
  links:
    - {between: [v1, v2], capacity: 2200Kbps, delay: 300ms, buffer: 40KB}
    - {between: [v1, v3], capacity: 2200Kbps, delay: 300ms, buffer: 40KB}
    - {between: [v2, v3], capacity: 2200Kbps, delay: 300ms, buffer: 40KB}
    - {between: [v2, v4], capacity: 2200Kbps, delay: 300ms, buffer: 40KB}
    - {between: [v2, v5], capacity: 4400Kbps, delay: 300ms, buffer: 40KB}
    - {between: [v3, v4], capacity: 2200Kbps, delay: 900ms, buffer: 40KB}
    - {between: [v4, v5], capacity: 2200Kbps, delay: 300ms, buffer: 40KB}
flows:
  - {name: red, demand: 2Mbps, old: [v1, v3, v4, v5], new: [v1, v2, v5]}
  - {name: green, demand: 2Mbps, old: [v1, v2, v5], new: [v1, v3, v2, v4, v5]}
