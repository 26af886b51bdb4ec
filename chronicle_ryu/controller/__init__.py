"""The controller: it learns the network, keeps flows installed, and carries out reroutes.

`core.Controller` does all of this without I/O: it is told what happened and when, and returns
what to send. So any fault can be staged in a test, in simulated time. `runtime` connects it to
sockets, `worker` plans in another process, and `api` and `client` are the two ends of HTTP.

Every time in here is read from the controller's monotonic clock. A switch's clock is known only
as an offset from that one, so a step of the controller's wall clock moves no flip.
"""
