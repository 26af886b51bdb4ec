"""Letting hosts talk: the frames that come to the controller, and the flows learnt from them.

relay            passes each such frame on, without ever sending one over a link
packet_in_limit  mutes a port that sends too many
pairs            a flow for each pair of hosts that talk, for as long as they do
takeover         the learnt flows that an earlier controller left in the tables
ranking          whether a declared flow or a learnt one takes a packet that fits both
shortest_paths   a path for a new pair
"""
