# The demand, on line 6, has no unit.
network:
  links:
    - {between: [a, b], capacity: 1Gbps, delay: 1ms}
flows:
  - {name: red, demand: 600, old: [a, b]}
