"""The links and the hosts.

live       the topology as it is known now
links      what was found about a link, merged with what was declared
discovery  sending probes, and noticing links come and go
probes     a probe's frame
arp        answering the hosts' ARP
"""
