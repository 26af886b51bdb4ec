"""Move live traffic to new paths without losing a packet.

Packets already in flight keep their old path, so flipping every switch at once can overload a
link that both the old and the new routing leave within capacity. Chronicle computes when each
switch must flip each flow, and has the switches do so with OpenFlow scheduled bundles.

Imports point down this list only:

    cli, app    entry points: wiring and printing
    lab         a network on one machine: switches, delay lines, hosts, traffic
    controller  discovery, probes, clocks, the life of a reroute, the API
    proxy       scheduled bundles in front of a switch that has none
    openflow    the framework, messages, and their bytes
    planning    the verifier and the algorithms; no I/O
    config      YAML to model, with errors that name the line
    model       frozen dataclasses and units

These subpackages are internal. The public surface is the commands, the files and the HTTP API.
"""
