"""The controller: it learns the network, keeps flows installed, and carries out reroutes.

`core.Controller` does all of this without I/O, but for its journal: it is told what happened and
when, and returns what to send. So any fault can be staged in a test, in simulated time.

plumbing    tasks, channel, fabric
learning    session, detection, timing, discovery, probes, topology, meters, arp, floods
rules       rules, routing, tables
reroutes    reroute, agenda, operator, lifecycle, requests, jobs
flips       execution, flipping, recovery; stepping for the untimed schemes
memory      journal, stored, adoption
I/O         runtime, inbox; worker and offload for the planner's process
HTTP        api, access, views, metrics, server; address and client for the commands

Every time in here is read from the controller's monotonic clock. A switch's clock is known only
as an offset from that one, so a step of the controller's wall clock moves no flip.
"""
