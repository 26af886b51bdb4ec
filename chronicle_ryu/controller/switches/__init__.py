"""The control channels, and what each switch can do.

connected  the switches that are ready for use
session    one switch's time with the controller
names      what it is called
identity   whether the switches are the network that the journal knows
detection  what kind of switch it is
bundles    what its OpenFlow 1.5 bundles allow
clocks     reading its clock
channel    its connection: requests and their answers
latency    when its flips reach its packets
estimates  round trips and clock offsets, from samples
"""
