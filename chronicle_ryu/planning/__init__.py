"""When each switch must flip each flow, and whether a plan is safe. No I/O.

planner    the way in: the steps from a scenario to a verified plan, in order
repair     the way in for flows that are losing their packets: moves as many as fit
stage      the steps that plan one stage
shortlist  the schedules that the verifier has judged, and which is best
batches    flows with the same two paths, planned as one
problem    what every algorithm solves, and the board on which it reports
clock      the deadlines' clock, which can count work in place of seconds
updates    from a schedule of flips to a plan's adds, flips and deletes, and its verdict
refusals   why there is no plan
ways_out   the cheapest changes with which there would be one
paths      chooses paths that meet the goals
detours    reroutes in stages, through temporary paths
solvers    the algorithms that choose the times of the flips, and prove bounds
retiming   changes those times for errors, paces and dead links
verify     judges a plan from anywhere
traffic    where a flow's packets go, and the loads and queues that they make
baselines  the untimed schemes, for comparison: TPP, NOP and a dependency scheduler
"""
