"""The rules that go with a flow's own: those for its fragments, and for its hosts' ARP.

updates     keeps both kinds in step with the flows
fragments   which flow's path an oversized datagram takes
neighbours  ARP and neighbour discovery between two hosts that have a flow
"""
