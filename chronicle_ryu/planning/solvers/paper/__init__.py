"""The paper's algorithm, which assumes perfect switches and no buffers.

algorithm     its Algorithm 2
dependencies  the resource dependency graph
adjustment    postponing a block until it fits
extended      the time-extended network: each link's load under a draft schedule
"""

from chronicle_ryu.planning.solvers.paper.algorithm import solve

__all__ = ["solve"]
