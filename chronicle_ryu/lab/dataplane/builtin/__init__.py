"""A small OpenFlow 1.5 switch with scheduled bundles, for machines that can run no other.

`frames` reads a frame's fields, `table` holds the rules, and `datapath` answers the controller;
none of them does I/O. `switch` puts a datapath on a TCP connection and a clock.
"""
