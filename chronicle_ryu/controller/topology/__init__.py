"""The links and the hosts.

live       the topology as it is known now
links      what was found about a link, merged with what was declared
discovery  sending probes, and noticing links come and go
search     when a link that no probe has crossed counts as down
stalls     which switches answer
delays     a link's delay and its error, from its probes
mtu        finding a link's MTU
probes     a probe's frame
ports      which ports lead to switches, and which to hosts
hosts      the hosts, declared and learnt
frames     what a host's frame tells
"""
