import json
import os
import re
import signal
import subprocess
import time
from dataclasses import replace

import pytest

from chronicle_ryu.lab.lab import Lab
from chronicle_ryu.model.errors import ChronicleError, InputError
from tests.support.lab import EACH_KIND, needs_ovs, ring, running_lab
from tests.support.needs import needs_program
from tests.support.processes import wait_until

pytestmark = pytest.mark.live

IPV4, ARP, PROBE = 0x0800, 0x0806, 0x88B5
needs_tools = needs_program("ping", "iperf3")


def ping(lab):
    """The shortest round trip, in milliseconds."""
    result = lab.run("client", ["ping", "-n", "-c5", "-i0.1", "-w10", "10.0.0.2"])
    assert result.returncode == 0, result.stdout
    assert "DUP" not in result.stdout
    return min(map(float, re.findall(r"time=([\d.]+)", result.stdout)))


def links_up(lab):
    return {(link["from"], link["to"]) for link in lab.client.topology()["links"] if link["up"]}


@needs_ovs
@needs_tools
def test_ping_and_iperf3_work_on_a_ring_of_open_vswitch_and_nothing_is_flooded():
    with running_lab(ring(), "ovs") as lab:
        assert lab.run("client", ["ip", "neighbour"]).stdout == ""
        assert 20 <= ping(lab) < 80
        assert lab.run("client", ["ping", "-c1", "-W0.3", "10.0.0.99"]).returncode == 1

        lab.spawn("server", ["iperf3", "--server", "--forceflush"], "iperf3")
        wait_until(lambda: "listening" in lab.sandbox.log("iperf3"))
        report = json.loads(lab.run("client", ["iperf3", "-c", "10.0.0.2", "-t2", "-J"]).stdout)
        assert 1e6 < report["end"]["sum_received"]["bits_per_second"] < 5e6

        for link, count in lab.link_counts().items():
            assert set(count.carried) == ({PROBE} if "south" in link else {PROBE, IPV4, ARP}), link

        assert lab.reroute()["state"] == "done"
        assert ping(lab) >= 80


@needs_ovs
@needs_tools
def test_kinds_of_switch_can_be_mixed_in_one_network():
    kinds = {"west": "builtin", "north": "ovs", "east": "ovs", "south": "builtin"}
    with running_lab(ring(), kinds) as lab:
        assert ping(lab) >= 20
        with lab.traffic() as counts:
            assert lab.reroute()["state"] == "done"
        assert {name: count.lost for name, count in counts.items()} == {"out": 0, "back": 0}


@pytest.mark.parametrize("kind", EACH_KIND)
def test_the_controller_notices_a_cut_link_and_its_return(kind):
    unrepaired = replace(ring(), settings=replace(ring().settings, repair=False))
    with running_lab(unrepaired, kind) as lab:
        every = links_up(lab)
        assert len(every) == 8
        for silently in (False, True):
            with lab.traffic("out") as counts:
                lab.cut("west", "north", silently=silently)
                time.sleep(0.2)
                wait_until(lambda: every - links_up(lab) == {("west", "north"), ("north", "west")})
                lab.restore("west", "north")
                wait_until(lambda: links_up(lab) == every)
            assert 0 < counts["out"].lost < counts["out"].sent


@pytest.mark.parametrize("kind", EACH_KIND)
def test_traffic_flows_again_after_a_switch_and_then_the_controller_restart(kind):
    with running_lab(ring(), kind) as lab:
        lab.stop_switch("north")
        wait_until(lambda: not lab.client.status()["ready"])
        lab.start_switch("north")
        lab.wait_until_ready()
        with lab.traffic() as counts:
            lab.controller.stop()
            with pytest.raises(ChronicleError):
                lab.client.status()
            lab.controller.start()
            lab.wait_until_ready()
        assert {name: count.lost for name, count in counts.items()} == {"out": 0, "back": 0}


def test_what_a_lab_cannot_do_is_refused_with_the_reason():
    scenario = ring()
    flows = tuple(replace(flow, demand=10**9) for flow in scenario.flows)
    links = {key: replace(link, capacity=10**10) for key, link in scenario.network.links.items()}
    scenario = replace(scenario, flows=flows, network=replace(scenario.network, links=links))
    with pytest.raises(InputError, match=r"The kinds are .* and builtin"):
        Lab(scenario, "hub")
    with pytest.raises(InputError, match='no switch "centre"'):
        Lab(scenario, {"centre": "builtin"})
    with running_lab(scenario, "builtin") as lab:
        with pytest.raises(InputError, match="demand 2 Gbps"), lab.traffic():
            pass
        with pytest.raises(InputError, match="no link between west and east"):
            lab.cut("west", "east")
        with pytest.raises(ChronicleError, match="no network stack"):
            lab.run("client", ["true"])


@needs_ovs
def test_a_ready_lab_runs_ahead_of_other_work_but_its_planner_and_hosts_do_not():
    if subprocess.run(["nice", "-n", "-1", "true"], capture_output=True).stderr:
        pytest.skip("needs the right to raise a priority")

    def nice(pid):
        return {os.getpriority(os.PRIO_PROCESS, int(t)) for t in os.listdir(f"/proc/{pid}/task")}

    with running_lab(ring(), "ovs") as lab:
        assert nice(lab.bridges["west"].proxy.pid) == {-15}
        assert int(lab.run("client", ["nice"]).stdout) == os.nice(0)

        lab.controller.stop()
        lab.controller.start()
        lab.wait_until_ready()
        assert nice(lab.controller.pid) == {-15}

        lab.reroute(dry_run=True)
        for pid in lab.controller.planner_pids:
            os.kill(pid, signal.SIGKILL)  # the next is a raised process's child
        wait_until(lambda: lab.reroute(dry_run=True)["plan"])
        assert {os.getpriority(os.PRIO_PROCESS, pid) for pid in lab.controller.planner_pids} == {5}
