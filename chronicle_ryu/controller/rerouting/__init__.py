"""From a request to its last flip, and back to whole paths after a fault.

dispatcher     gives each reroute a task of its own, and places flows as their links are found
repairs        moves the flows that are being lost, and waits for nothing
lifecycle      takes one reroute from its request to its end
move           holds its flows, carries out its plan, and says how that ended
turns          which reroutes must wait for which
preparation    has a request planned, until a plan fits the network
changes        what each kind of request asks for, with the flows where they are now
snapshot       what a plan was made on, and whether that still holds
detours        chooses each next stage of a reroute that has several
live_planning  plans, in another process
execution      stages and commits a plan
flipping       one switch's part in that
untimed        runs the untimed schemes, for comparison
draining       how long the old paths take to empty, and the deletes that must go hop by hop
recovery       reads where the flows are, and brings each onto one path
first_paths    chooses a path for a declared flow that states none
"""
