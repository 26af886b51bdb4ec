# The running example of the Chronicle paper (its Fig. 1), slowed down until one machine can carry
# it. Both routings fit, but flipping at once sends green into v4 -> v5 while red is still arriving
# over the slow link from v3.
#
#     chronicle plan configs/paper.yaml --html paper.html
#     chronicle lab configs/paper.yaml
#
# paper-network.yaml and paper-reroute.yaml are the same example as an operator would write it.
network:
  hosts:
    h1: {switch: v1, port: 1, ip: 10.0.0.1}
    h5: {switch: v5, port: 1, ip: 10.0.0.5}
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
