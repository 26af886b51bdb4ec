"""Reroutes in stages, for when no plan of one stage is safe.

A step moves some flows to other paths, safely, while all the others stay where they are. A stage
is as many steps as can be taken together.

staging    the way in: finds steps, packs them, and has each stage planned
search     steps that take every flow to its new path, through few temporary ones
temporary  the paths on which a flow might wait
packing    from steps to few stages
trials     whether a step is safe, found with as little planning as will do
"""

from chronicle_ryu.planning.detours.staging import plan_in_stages

__all__ = ["plan_in_stages"]
