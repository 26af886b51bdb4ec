"""Each flow's path and rules, and the switches' tables.

routing          where each flow is meant to be
loads            what that puts on each link
wanted           the rules that the switches are meant to hold, as each feature states them
moving           those that a reroute wants for the time of its move
tables           a reconciler for each switch, and waiting for them
reconciler       the one writer: it makes a table hold the wanted rules
audit            when each table is read
findings         what is wrong in them and could not be put right
listings         asking a switch for its rules
shadows          other applications' rules that take our packets
foreign_traffic  other applications' traffic through drained places
fitness          whether a switch can hold our rules at all
adapting         the table's number and the notice flag, on the wire
rules            the flows' rules
service_rules    the rules that bring frames to the controller
companions       the rules for a flow's fragments, and for its hosts' ARP
measuring        what each flow sends
"""
