"""The paper's OPT, on CP-SAT: shortest schedules, lower bounds and refutations, all with proof.

conflict     why a problem has no solution, and what capacity would give it one
prover       settles limits on the makespan until the bound meets the best schedule
encoding     a relaxation as a CP-SAT model
sharing      the constraint that the loads on one link fit
relaxation   the links and walks that have mattered so far
"""

from chronicle_ryu.planning.solvers.exact.conflict import explain
from chronicle_ryu.planning.solvers.exact.prover import solve

__all__ = ["explain", "solve"]
