"""Where a flow's packets go, and when.

fluid     follows all the traffic through the links' queues
loads     adds up the flows on each link
tracing   follows one flow through timed updates, as if it never waited
one_flip  the same for a flow with one block, which needs no tracing
blocks    a flow's two paths, cut at the switches that they share
envelope  upper bounds on step functions
steps     step functions of time
"""
