"""Plan a drain on a networkx graph, with no network and no file."""

import networkx

import chronicle_ryu as chronicle

ring = networkx.cycle_graph(["a", "b", "c", "d"])
networkx.set_edge_attributes(ring, "1Gbps", "capacity")
networkx.set_edge_attributes(ring, "2ms", "delay")

flows = [{"name": "backup", "demand": "600Mbps", "old": ["a", "b", "c"]}]
plan = chronicle.plan(chronicle.from_graph(ring, flows, drain="b"))
print(plan.status.value, plan.chosen["backup"])
