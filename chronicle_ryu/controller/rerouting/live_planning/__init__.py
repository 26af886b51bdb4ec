"""Planning on a live network, in the planner's process.

jobs      what the controller hands to that process
yielding  plans again with less for the greedy flows
demands   the rate that a plan counts on for each measured flow
caveats   warns of what a plan takes on trust
"""
