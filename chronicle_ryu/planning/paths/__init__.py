"""From goals to new paths.

graph       the best simple path for one flow, at given prices for the links
rivals      where a flow may go, given the flows whose matches overlap its own
placement   where every flow would end up, the load that makes, and what a link costs a flow
twins       keeping the two directions of a flow on mirrored paths
first       the first paths of flows that name only their hosts
trees       the cheapest paths of many flows at once
spreading   lowering the peak utilisation of thousands of flows, in bulk
mix         the blend of some routings that has the lowest peak
relaxation  a peak that no routing can go below
cuts        links that are too small, together, for the flows that have no way round them
relief      moving flows off the links that are over their limits
repair      new paths for as many broken flows as fit
choice      which flows move: those that must, then those that make room
refusals    why there are no paths, and whether that is proven
"""

from chronicle_ryu.planning.paths.choice import choose_paths
from chronicle_ryu.planning.paths.first import first_paths
from chronicle_ryu.planning.paths.refusals import NoPaths

__all__ = ["NoPaths", "choose_paths", "first_paths"]
