"""From a reroute's file to its last flip, and back to whole paths after a fault.

dispatcher     decides what is done next
lifecycle      takes one reroute from state to state
preparation    has it planned, and checks the plan against the network
undoing        works out what a rollback or an undrain asks for
detours        chooses each next stage of a reroute that has several
live_planning  reads and plans it, in another process
execution      stages and commits a plan
flipping       one switch's part in that
untimed        runs the untimed schemes, for comparison
draining       how long the old paths take to empty, and the deletes that must go hop by hop
recovery       reads where the flows are, and brings each onto one path
repairs        asks for a reroute when flows are being lost
parked         asks for one when a fault has left flows on a detour
first_paths    chooses a path for a declared flow that states none
reroute_files  the reroutes that the controller asks for itself
"""
