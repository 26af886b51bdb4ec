"""A network on one machine: switches, delay lines, hosts, traffic and the real controller.

lab         `Lab`, which builds all of it from a scenario and takes it down again
demo        the paper's example, rerouted under traffic, timed and all at once
desk        how `chronicle lab exec` and `traffic` reach a lab from another terminal
mininet     a `Lab` whose switches, links and hosts are Mininet's
layout      what a scenario leaves unsaid: dpids, ports, cables, hosts and matches
kinds       the kinds of switch; `ovs` and `builtin` hold the switches themselves
site        what a kind of switch is given to build with
controller  the `ryu-manager` process
traffic     numbered UDP packets, and their count
fabric      the process that carries every frame, through each `tap` and `delay_line`
namespace   anonymous network namespaces
sweeper     ends what users left running in them
sandbox     the processes and files of one lab, which never outlive their owner
"""
