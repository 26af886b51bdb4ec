"""From a reroute's file to its last flip, and back to whole paths after a fault.

dispatcher     decides what is done next
lifecycle      takes one reroute from state to state
jobs           reads and plans it, in another process
demands        the rate that a plan counts on for each measured flow
yielding       plans again with less for the greedy flows
caveats        warns of what a plan takes on trust
execution      stages and commits a plan
flipping       one switch's part in that
untimed        runs the untimed schemes, for comparison
draining       how long the old paths take to empty
recovery       reads where the flows are, and brings each onto one path
reroute_files  the reroutes that the controller asks for itself
"""
