"""docker-compose.yml, held against the configuration that it runs. No engine is needed."""

from ipaddress import IPv4Address, IPv4Network
from pathlib import Path

import pytest
import yaml

from chronicle_ryu.lab.containers import nodes
from chronicle_ryu.lab.containers.cables import LINKS, ends, load_layout

ROOT = Path(__file__).parents[3]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
LAYOUT = load_layout(ROOT / SERVICES["controller"]["environment"]["CHRONICLE_CONFIG"])
NETWORK = LAYOUT.scenario.network
ADDRESSES = {
    name: service["networks"]["lab"]["ipv4_address"]
    for name, service in SERVICES.items()
    if "networks" in service
}


def test_up_starts_the_controller_the_links_and_each_configured_switch_and_host():
    started = {name: s["command"] for name, s in SERVICES.items() if "profiles" not in s}
    assert "chronicle_ryu.app" in started.pop("controller")
    assert started == {
        LINKS: ["links"],
        **{name: ["switch", name] for name in NETWORK.switches},
        **{name: ["host", name] for name in NETWORK.hosts},
    }


def test_every_container_with_a_cable_knows_the_true_addresses():
    for name in (LINKS, *NETWORK.switches, *NETWORK.hosts):
        assert SERVICES[name]["extra_hosts"] == ADDRESSES


def test_the_docker_network_holds_each_container_once_and_no_host_address():
    subnet = IPv4Network(COMPOSE["networks"]["lab"]["ipam"]["config"][0]["subnet"])
    assert len(set(ADDRESSES.values())) == len(ADDRESSES)
    assert all(IPv4Address(address) in subnet for address in ADDRESSES.values())
    assert not any(IPv4Address(host.ip) in subnet for host in NETWORK.hosts.values())


@pytest.mark.parametrize("name", NETWORK.switches)
def test_ofsoftswitch_gets_the_dpid_and_port_numbers_of_the_switch_it_replaces(name):
    service = SERVICES[f"{name}-ofsoftswitch"]
    assert service["network_mode"] == f"service:{name}"
    assert service["command"] == [f"{NETWORK.switches[name].dpid:012x}"]
    assert "build" not in service
    # ofdatapath numbers its interfaces from 1, in the order in which the shell lists them.
    listed = sorted(ends(LAYOUT, name), key=lambda end: end.interface)
    assert [end.port.number for end in listed] == list(range(1, len(listed) + 1))


def test_the_controller_allows_the_switches_of_other_containers():
    assert "--ofp-listen-host" in SERVICES["controller"]["command"]


def test_ports_are_published_on_loopback_only():
    published = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert published
    assert all(port.startswith("127.0.0.1:") for port in published)


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_has_no_privilege_beyond_its_own_network(name):
    service = SERVICES[name]
    assert not {"privileged", "pid", "ipc", "userns_mode"} & service.keys()
    assert service.get("network_mode") != "host"
    assert service["cap_drop"] == ["ALL"]
    assert service["read_only"]
    assert set(service.get("cap_add", ())) <= {"NET_ADMIN", "NET_RAW"}
    assert all(volume.split(":")[0] in COMPOSE["volumes"] for volume in service.get("volumes", ()))
    if name in ("controller", "reroute"):
        assert not {"cap_add", "user", "devices"} & service.keys()


def test_every_lasting_service_has_a_health_check():
    assert [name for name, s in SERVICES.items() if "healthcheck" not in s] == ["reroute"]
    assert SERVICES[LINKS]["healthcheck"]["test"][-1] == str(nodes.READY)


def test_the_reroute_reaches_the_api_and_every_host():
    assert SERVICES["reroute"]["network_mode"] == "service:controller"
    for name in ("reroute", *NETWORK.hosts):
        assert SERVICES[name]["volumes"][0].split(":")[:2] == ["hosts", str(nodes.HOSTS)]
