"""Running real switches in a lab: Open vSwitch and ofsoftswitch13.

ovs           a private Open vSwitch, with its own database and sockets
ofsoftswitch  the two processes of one ofsoftswitch13
site          the cables, hosts and interfaces that a switch of any kind is plugged into
"""
