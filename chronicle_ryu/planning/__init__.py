"""When each switch must flip each flow, and whether a plan is safe. No I/O.

planner       the way in: picks an algorithm, and verifies what it finds
paper         the paper's Algorithm 2, on top of `dependencies` and `adjustment`
extended      the time-extended network: each link's load under a draft schedule
verifier      judges a plan from anywhere, and names its `faults`
tracing       follows one flow's packets through timed updates
blocks        a flow's two paths, cut at the switches that they share
steps         step functions of time
"""
