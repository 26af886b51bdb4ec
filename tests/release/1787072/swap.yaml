# Two flows trade full links, so neither can move before the other.
#
# Flips never land at exactly the same moment, and a swap leaves no room for guard time. Each link
# therefore declares its buffer, and the plan is accepted if the worst-case queue fits:
#
#     chronicle plan configs/swap.yaml --timing-error 5ms
network:
  links:
    - {between: [s1, up], capacity: 1.1Mbps, delay: 20ms, buffer: 64KB}
    - {between: [s1, down], capacity: 1.1Mbps, delay: 20ms, buffer: 64KB}
    - {between: [s2, up], capacity: 1.1Mbps, delay: 20ms, buffer: 64KB}
    - {between: [s2, down], capacity: 1.1Mbps, delay: 20ms, buffer: 64KB}
    - {between: [up, t], capacity: 1.1Mbps, delay: 20ms, buffer: 64KB}
    - {between: [down, t], capacity: 1.1Mbps, delay: 20ms, buffer: 64KB}
flows:
  - {name: a, demand: 1Mbps, old: [s1, up, t], new: [s1, down, t]}
  - {name: b, demand: 1Mbps, old: [s2, down, t], new: [s2, up, t]}
