"""A network on one machine: switches, delay lines, hosts, traffic and the real controller.

`lab.Lab` builds all of it from a scenario, and takes it down again.

Imports point down this list only:

    containers, mininet  the same network in Docker's containers, or built by Mininet
    demo                 the paper's example, rerouted under traffic, timed and all at once
    control_socket       how `chronicle lab exec`, `traffic` and `reload` reach a running lab
    scaling              a scenario slowed down to what one machine can carry
    lab                  `Lab`: a scenario as a running network
    kinds                the kinds of switch that a lab can run, and the choice among them
    controller           the `ryu-manager` process
    switches             Open vSwitch, ofsoftswitch13, and the site that switches plug into
    dataplane            the emulator that carries every frame: links, traffic, built-in switches
    layout               what a scenario leaves unsaid: dpids, ports, cables, hosts and matches
    system               processes, network namespaces, clocks, and cleaning up
"""
