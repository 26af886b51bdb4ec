# Empty the switch "north" for maintenance, and let Chronicle choose the paths. The video fits only
# on the links through "south", so the backup makes room for it there; the calls stay where they are.
network:
  links:
    - {between: [west, north], capacity: 10Gbps, delay: 2ms}
    - {between: [north, east], capacity: 10Gbps, delay: 2ms}
    - {between: [west, south], capacity: 10Gbps, delay: 3ms}
    - {between: [south, east], capacity: 10Gbps, delay: 3ms}
    - {between: [west, coast], capacity: 5Gbps, delay: 8ms}
    - {between: [coast, east], capacity: 5Gbps, delay: 8ms}
drain: [north]
max_utilisation: 90%
flows:
  - {name: video, demand: 7Gbps, old: [west, north, east]}
  - {name: backup, demand: 4Gbps, old: [west, south, east]}
  - name: calls
    demand: 1Gbps
    old: [west, south, east]
    avoid: [{between: [west, coast]}]
