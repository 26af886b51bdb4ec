"""Builds a blueprint with Mininet: `python3 builder.py BLUEPRINT SOCKET_DESCRIPTOR`.

A distribution installs Mininet for its own Python, so this imports nothing of Chronicle. It reports
the hosts' process ids on the socket, and opens Mininet's prompt when a line comes back. It takes
nothing down, since the network vanishes with its namespaces.
"""

import importlib
import json
import resource
import signal
import socket
import sys
from typing import Any


def _mininet(module: str) -> Any:
    return importlib.import_module(f"mininet.{module}")


def _build(blueprint: dict[str, Any]) -> Any:
    net, node, link = _mininet("net"), _mininet("node"), _mininet("link")
    net.Mininet.inited = True  # or it would change the whole machine's kernel limits, for good
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 16384), most_files))
    link.TCIntf.bwParamMax = float("inf")  # or it would leave links above 1 Gbps unlimited
    network = net.Mininet(switch=node.OVSSwitch, link=link.TCLink, controller=None)
    if port := blueprint["controller_port"]:
        network.addController("chronicle", node.RemoteController, ip="127.0.0.1", port=port)
    for switch in blueprint["switches"]:
        network.addSwitch(**switch)
    for host in blueprint["hosts"]:
        network.addHost(**host)
    for cable in blueprint["links"]:
        network.addLink(**cable)
    network.start()
    return network


def main(path: str, descriptor: str) -> None:
    # Until the prompt, Ctrl-C is for the owner. SIG_IGN would pass on to the hosts' shells.
    signal.signal(signal.SIGINT, lambda *_: None)
    owner = socket.socket(fileno=int(descriptor))
    owner.set_inheritable(False)
    _mininet("log").setLogLevel("output")
    with open(path, encoding="utf-8") as file:
        blueprint = json.load(file)
    network = _build(blueprint)
    owner.sendall(json.dumps({host.name: host.pid for host in network.hosts}).encode() + b"\n")
    if owner.recv(1):
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _mininet("cli").CLI(network)


if __name__ == "__main__":
    main(*sys.argv[1:])
