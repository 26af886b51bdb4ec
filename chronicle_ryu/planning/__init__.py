"""When each switch must flip each flow, and whether a plan is safe. No I/O.

planner       the way in: has `paths` chosen, runs an algorithm, and verifies what it finds
problem       what every algorithm solves, and the board on which it reports
auto          the default algorithm: `search` for plans, `bounds` and `exact` for proofs
paper         the paper's Algorithm 2, on top of `dependencies` and `adjustment`
robust        plans for errors in time, by guards, `precedence` and `spacing`
pacing        retimes a schedule for switches that hold only so many commits
rescue        flips flows off dead links first
updates       from a schedule of flips to a plan's adds, flips and deletes
refusals      why there is no plan, and what would help
extended      the time-extended network: each link's load under a draft schedule
baselines     the untimed schemes, for comparison: TPP, NOP and a dependency scheduler
verifier      judges a plan from anywhere, and names its `faults`
risk          what errors in time can do: queues (`envelope`), loops and black holes (`reach`)
tracing       follows one flow's packets through timed updates
blocks        a flow's two paths, cut at the switches that they share
steps         step functions of time
"""
