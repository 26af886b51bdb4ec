"""Planning on a live network, in the planner's process.

jobs            what the controller hands to that process
asked           what is asked of the flows, and the scenario that follows from it
yielding        plans again with less for TCP
demands         the rate that a plan counts on for each flow
mtus            keeps flows off links with a smaller MTU
last_rates      stands in for rates that are not measured yet, from the last plan
drained_places  warns of paths through drained places, and refuses those through held ones
caveats         says where a plan may lose packets, and what it takes on trust
observed        judges the flips as they really landed
"""
