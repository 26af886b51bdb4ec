"""The algorithms that choose the times of the flips.

auto      the default: `search` for plans, `bounds` and `exact` for proofs
search    a local search for short schedules without queues
buffered  a descent for schedules that use the buffers, or lose the least
bounds    lower bounds that need no solver
exact     CP-SAT
paper     the paper's Algorithm 2
"""
