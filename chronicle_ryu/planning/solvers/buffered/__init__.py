"""A search for schedules that use the links' buffers, for when none can do without a queue.

descent    shifts flips until the queues are as short as they get, and asks the verifier
landscape  a quick estimate of each link's queue, errors included, that the descent steers by
"""

from chronicle_ryu.planning.solvers.buffered.descent import least_loss, search

__all__ = ["least_loss", "search"]
