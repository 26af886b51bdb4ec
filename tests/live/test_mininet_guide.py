"""The Mininet guide's commands, taken from the page and run on a private Open vSwitch."""

import re
from pathlib import Path

import pytest

from tests.support.handbuilt import Network, needs_open_vswitch
from tests.support.needs import needs_program
from tests.support.processes import wait_until
from tests.support.square import flows

GUIDE = (Path(__file__).parents[2] / "docs/guides/mininet.md").read_text()
KEEP_KERNEL_LIMITS = "import mininet.net; mininet.net.Mininet.inited = True\n"
# After a failure, `mn` would delete files and kill programs by their names.
NO_CLEANUP = "def cleanup(): raise SystemExit(1)\n"

pytestmark = [pytest.mark.live, needs_program("mnexec", "ping", "tc", "which")]


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", GUIDE, re.DOTALL | re.MULTILINE)


def shell(line):
    """The tests are root already, and `sudo` would drop the private Open vSwitch's folder."""
    return "sh", "-c", f"exec {line.removeprefix('sudo ')}"


def wait_for_proxies(network, count):
    def all_scheduled():
        kinds = [switch["kind"] for switch in network.get("/v1/status")["switches"]]
        return kinds == ["scheduled"] * count

    network.wait_until_ready()
    wait_until(all_scheduled, "every switch to be behind a proxy")


def limits(network):
    return [
        (link["capacity_bps"], link["buffer_bytes"])
        for link in network.get("/v1/topology")["links"]
        if not (link["capacity_reported"] or link["buffer_assumed"])
    ]


@needs_open_vswitch
def test_three_commands_lead_from_a_script_to_a_drain_that_the_switches_time(tmp_path):
    [script] = blocks("python")
    (tmp_path / "square.py").write_text(KEEP_KERNEL_LIMITS + script)
    manager, proxied_script, drain = blocks("sh")[0].splitlines()

    with Network(tmp_path) as network:
        network.controller = network.spawn(*shell(manager))
        mininet = network.spawn(*shell(proxied_script), interactive=True, HOME=str(tmp_path))
        mininet.type("dump")
        for name in ("h1", "h2"):
            address, pid = mininet.wait_for(rf"<Host {name}: \S+:(\S+) pid=(\d+)").groups()
            network.adopt_host(name, pid, address)
        wait_for_proxies(network, 4)
        has_netem = "netem" in network.run("tc", "qdisc").stdout
        expected = [(10**7, 50_000 if has_netem else 90_000)] * 8
        wait_until(lambda: limits(network) == expected, "the links' rates and buffers", 20)
        wait_until(lambda: network.pings("h1", "h2", 1, patience=1), "the hosts to be connected")
        wait_until(lambda: len(flows(network)) == 2, "both flows")

        with network.traffic("h1", "h2") as count:
            busy = flows(network)["10.0.0.1>10.0.0.2"]["path"][1]
            said = network.run(*shell(drain.replace("s2", busy)))
        assert (count.sent > 0, count.lost) == (True, 0)
        assert [name for name, flow in flows(network).items() if busy in flow["path"]] == []
        [listed] = network.get("/v1/reroutes")["reroutes"]
        reroute = network.get(f"/v1/reroutes/{listed['id']}")
        assert (bool(reroute["commits"]), reroute["timed_by_controller"]) == (True, [])
        assert not re.search("reported speed|assumed", said.stdout + said.stderr)
        assert not re.search("Traceback|second switch", network.controller.log())

        network.run(*shell("tc qdisc replace dev s1-eth2 parent 5:1 handle 20: pfifo limit 20"))
        wait_until(lambda: (10**7, 20_000) in limits(network), "the shorter queue", 20)

        mininet.type("exit")
        assert mininet.wait(60) == 0, mininet.log()
        assert not re.search("Traceback|Leaving|Cannot", mininet.log())


@needs_open_vswitch
@needs_program("mn")
def test_the_switch_class_runs_proxies_for_its_own_bridges_as_long_as_they_last(tmp_path):
    (tmp_path / "careful.py").write_text(NO_CLEANUP + KEEP_KERNEL_LIMITS)
    manager = blocks("sh")[0].splitlines()[0]
    write_class, mn = blocks("sh")[1].splitlines()
    assert mn.startswith("sudo mn ")
    mn = mn.replace("mn ", "mn --custom careful.py --nolistenport ", 1)

    with Network(tmp_path) as network:
        network.switch("other", 99, controller="tcp:127.0.0.1:1")
        network.controller = network.spawn(*shell(manager))
        network.run(*shell(write_class))
        network.wait_until_ready()
        mininet = network.spawn(*shell(mn), interactive=True, PATH="/usr/sbin:/usr/bin:/sbin:/bin")
        mininet.wait_for("Starting CLI")
        wait_for_proxies(network, 2)
        wait_until(lambda: limits(network) == [(10**7, 90_000)] * 2, "the link's limits", 20)
        assert network.vsctl("get-controller", "other") == "tcp:127.0.0.1:1\n"

        mininet.type("exit")
        assert mininet.wait(60) == 0, mininet.log()
        assert "--bridge" not in network.run("sh", "-c", "cat /proc/[0-9]*/cmdline || :").stdout
        assert "chronicle" not in network.run("ls", "/run/ovs").stdout
