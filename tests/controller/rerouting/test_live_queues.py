"""Buffers and detours on Open vSwitch, judged by the packets that arrive.

Each flow is 100 packets a second, and each link has room for 125, so that a queue drains again.
"""

import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main
from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import MILLISECOND
from tests.support.lab import needs_ovs, running_lab

pytestmark = [pytest.mark.live, needs_ovs]

SMALL = 20_000  # bytes; two flows on one link for 400 ms queue 30 KB


def scenario(delays, flows, buffers):
    links = (
        Link(*ends.split(), 1_000_000, delay * MILLISECOND, buffer=buffers.get(ends, SMALL))
        for ends, delay in delays.items()
    )
    return Scenario(
        Network.of(links),
        tuple(
            Flow(name, 800_000, Path.through(old.split()), Path.through(new.split()))
            for name, (old, new) in flows.items()
        ),
    )


def shortcut(buffer):
    delays = {"s v": 260, "v w": 260, "s w": 20, "w t": 20}
    return scenario(delays, {"a": ("s v w t", "s w t")}, {"w t": buffer})


def test_a_shortcut_that_needs_its_buffer_loses_nothing():
    with running_lab(shortcut(80_000), "ovs") as lab, lab.traffic() as counts:
        reroute = lab.reroute()
    assert (reroute["state"], reroute["reason"]) == ("done", None)
    assert SMALL < reroute["plan"]["queues"][0]["queue_bytes"] <= 80_000
    assert (counts["a"].sent > 100, counts["a"].lost) == (True, 0)


def test_with_a_small_buffer_the_shortcut_is_refused_and_loses_packets_if_it_is_forced():
    with running_lab(shortcut(SMALL), "ovs") as lab:
        refused = lab.reroute()
        with lab.traffic() as counts:
            forced = lab.reroute(allow_overload=True)
    assert (refused["state"], forced["state"]) == ("refused", "done")
    assert "buffer" in [way["kind"] for way in refused["plan"]["ways_out"]]
    assert counts["a"].lost >= 10


def test_a_deadlock_is_undone_over_a_spare_path_with_no_loss(tmp_path):
    delays = dict.fromkeys(["s1 u", "s2 w", "u t", "w t", "s1 p", "p t"], 20)
    flows = {"a": ("s1 w t", "s1 u t"), "b": ("s2 u t", "s2 w t")}
    file = tmp_path / "swap.yaml"
    file.write_text("flows: [{name: a, new: [s1, u, t]}, {name: b, new: [s2, w, t]}]")
    with running_lab(scenario(delays | {"s1 w": 420, "s2 u": 420}, flows, {}), "ovs") as lab:

        def chronicle(*words):
            done = CliRunner().invoke(main, [*words, "--api", lab.controller.api])
            print(done.output)
            return done

        refused = chronicle("apply", str(file))
        with lab.traffic() as counts:
            applied, shown = chronicle("apply", str(file), "--detours"), chronicle("show")
            spare = next(n for link, n in lab.link_counts().items() if link[:2] == ("p", "t"))
    assert (refused.exit_code, applied.exit_code) == (1, 0)
    assert "--detours" in refused.output
    assert all("Stage 2 of" in each.output for each in (applied, shown))
    assert spare.carried[0x0800] > 0
    assert [(count.sent > 100, count.lost) for count in counts.values()] == [(True, 0)] * 2
