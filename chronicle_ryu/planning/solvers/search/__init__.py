"""A seeded, weighted local search for short, safe schedules. See docs/internals/search.md.

space     the links that can overload, and how a link and a time make one integer
openings  times for one flow's flips that avoid loops and collisions with itself
shapes    what a flow puts on those links, given the times between its flips
loads     each link's overload and weight, as step functions
sweep     the best start for many shapes at once
walk      one step of the search, under a fixed limit on the makespan
limits    which limit to try next
"""

from chronicle_ryu.planning.solvers.search.limits import least_overload, search

__all__ = ["least_overload", "search"]
