"""Scheduled bundles in front of a switch that has none.

`scheduler` holds the specification's rules for bundles, and `relay` applies them to the bytes
between a controller and a switch; neither does I/O. `server` runs the relay on a `connection` to
each, the controller's with `tls` if asked, and with an `alarm` for the next commit on a `clock`
that ignores steps. `stamps` writes the time into the controller's probes as they pass. The lab's
built-in switch uses the same scheduler, connection, alarm and stamps.
`flow_cache` finds how long Open vSwitch's packets take to follow a commit.
`shaping` reads how this machine's ports are shaped, and `port_limits` tells a controller elsewhere.
`bridges` runs a proxy for each bridge of an Open vSwitch.
"""
