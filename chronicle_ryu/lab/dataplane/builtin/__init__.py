"""A small OpenFlow 1.5 switch with scheduled bundles, for machines that can run no other.

switch      puts a datapath on a TCP connection and a clock; the only part that does I/O
datapath    answers the controller's messages, and forwards frames
table       the flow table: rules, and the look-up of a frame among them
frames      reads a frame's match fields, and edits its VLAN tag
"""
