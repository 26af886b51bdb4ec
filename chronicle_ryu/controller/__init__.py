"""The controller: it learns the network, keeps flows installed, and carries out reroutes.

`core.Controller` does all of this without I/O, but for its journal: it is told what happened and
when, and returns what to send. So any fault can be staged in a test, in simulated time.

Imports point down this list only:

    runtime        the real clock, the sockets, the files and the planner's process
    http           the API, its metrics, and the client that the commands use
    core           wires the parts below together
    rerouting      takes each reroute from its file to its last flip, and recovers from faults
    health         whether each flow is delivered, and if not, why
    network_state  the parts of the four below, as one
    learning       relays the hosts' frames, and learns a flow for each pair that talks
    forwarding     each flow's path and rules, the switches' tables, and measured rates
    topology       the links, found and timed with probes, and the hosts
    switches       the control channels, and what each switch can do
    store          the records of reroutes, their queue, and the journal
    tasks          coroutines that wait on a clock that they are given

Every time in here is read from the controller's monotonic clock. A switch's clock is known only
as an offset from that one, so a step of the controller's wall clock moves no flip.
"""
