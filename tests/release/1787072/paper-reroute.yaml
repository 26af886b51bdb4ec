# The paper's reroute, for a controller that runs with paper-network.yaml.
#
#     chronicle apply configs/paper-reroute.yaml
#
# Each `old` is a guard: the reroute is refused unless that is the installed path.
flows:
  - {name: red, old: [v1, v3, v4, v5], new: [v1, v2, v5]}
  - {name: green, old: [v1, v2, v5], new: [v1, v3, v2, v4, v5]}
