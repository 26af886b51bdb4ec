"""Planning on a live network, in the planner's process.

jobs            what the controller hands to that process
yielding        plans again with less for the greedy flows
demands         the rate that a plan counts on for each measured flow
mtus            keeps flows off links with a smaller MTU
last_rates      stands in for rates that are not measured yet, from the last plan
drained_places  warns of paths through drained places, and refuses those through held ones
caveats         warns of what a plan takes on trust
"""
