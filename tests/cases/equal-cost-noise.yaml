# One flow moves between equal paths that share their last link, with delays as measured live.
# Its new packets may catch up with its old ones there, so the link needs a small buffer.
network:
  links:
    - {between: [a, c1], capacity: 20Mbps, delay: 1100us, delay_error: 2ms}
    - {between: [a, c2], capacity: 20Mbps, delay: 1ms, delay_error: 2ms}
    - {between: [c1, b], capacity: 20Mbps, delay: 1ms, delay_error: 2ms}
    - {between: [c2, b], capacity: 20Mbps, delay: 1ms, delay_error: 2ms}
    - {between: [b, e], capacity: 20Mbps, delay: 1ms, delay_error: 2ms}
flows:
  - {name: out, demand: 12Mbps, old: [a, c1, b, e], new: [a, c2, b, e]}
