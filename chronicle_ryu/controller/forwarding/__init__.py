"""Each flow's path and rules, and the switches' tables.

routing          where each flow is meant to be
tables           reading the tables, and correcting them
companions       the rules for a flow's fragments, and for its hosts' ARP
audit            when each table is looked at, between reroutes and during them
mending          putting back what another hand has deleted or changed
shadows          other applications' rules that take our packets
foreign_traffic  other applications' traffic through drained places
fitness          whether a switch can hold our rules at all
adapting         the table's number and the notice flag, on the wire
findings         what is wrong in them and could not be put right
flow_mods        writing rules, without replacing another application's
rules            the flows' rules
service_rules    the rules that bring frames to the controller
tcp_shares       how much of each large flow is TCP
counters         reading the rules' byte counters
rates            each flow's measured rate
"""
