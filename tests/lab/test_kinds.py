from itertools import pairwise

import pytest

from chronicle_ryu.config import load_scenario
from chronicle_ryu.lab import kinds
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.units import MILLISECOND
from tests.support.lab import needs_ofsoftswitch, needs_ovs, running_lab

# Each flow's new path is a short cut to the link that the flow before it is still draining, so the
# three flips at s must be about 300 ms apart. Its host's port leaves a gap in the numbers.
STAIRCASE = """
network:
  hosts:
    sender: {switch: s, port: 6, ip: 10.0.0.1}
    receiver: {switch: t, port: 1, ip: 10.0.0.2}
  links:
    - {between: [s, a], capacity: 10Mbps, delay: 300ms}
    - {between: [s, b], capacity: 10Mbps, delay: 300ms}
    - {between: [s, q], capacity: 10Mbps, delay: 5ms}
    - {between: [q, a], capacity: 10Mbps, delay: 5ms}
    - {between: [q, b], capacity: 10Mbps, delay: 5ms}
    - {between: [s, t], capacity: 10Mbps, delay: 5ms}
    - {between: [a, t], capacity: 2200Kbps, delay: 5ms, buffer: 40KB}
    - {between: [b, t], capacity: 2200Kbps, delay: 5ms, buffer: 40KB}
flows:
  - {name: first, demand: 2Mbps, old: [s, a, t], new: [s, t]}
  - {name: second, demand: 2Mbps, old: [s, b, t], new: [s, q, a, t]}
  - {name: third, demand: 2Mbps, old: [s, t], new: [s, q, b, t]}
"""
ON_TIME = 75 * MILLISECOND  # a quarter of the gap between flips; an idle switch is up to 1 s late
ON_S = [
    pytest.param("ofsoftswitch", marks=needs_ofsoftswitch),
    pytest.param("ovs-of13", marks=needs_ovs),
]


def staircase(tmp_path, kind):
    (tmp_path / "staircase.yaml").write_text(STAIRCASE)
    scenario = load_scenario(tmp_path / "staircase.yaml")
    return running_lab(scenario, {**dict.fromkeys("abqt", "builtin"), "s": kind})


def three_commits(reroute):
    assert reroute["state"] == "done", reroute["reason"]
    commits = sorted(reroute["commits"], key=lambda commit: commit["at_ns"])
    assert [commit["switch"] for commit in commits] == ["s"] * 3
    assert all(b["at_ns"] - a["at_ns"] > 2 * ON_TIME for a, b in pairwise(commits))
    return commits


@pytest.mark.live
@pytest.mark.parametrize("kind", ON_S)
def test_packets_show_three_flips_on_one_switch_each_on_time(tmp_path, kind):
    with staircase(tmp_path, kind) as lab, lab.flips("s") as seen, lab.traffic() as counts:
        reroute = lab.reroute()
    planned = [reroute["start_ns"] + commit["at_ns"] for commit in three_commits(reroute)]
    for flip, time in zip(seen, planned, strict=True):
        # Not the midpoint, which moves when a busy machine holds the sender up.
        assert flip.last_old - ON_TIME < time < flip.first_new + ON_TIME
    assert [count.lost for count in counts.values()] == [0, 0, 0]


@pytest.mark.live
@needs_ofsoftswitch
def test_an_idle_ofsoftswitch_confirms_three_flips_each_on_time(tmp_path):
    with staircase(tmp_path, "ofsoftswitch") as lab:
        commits = three_commits(lab.reroute())
    errors = [commit["observed_ns"] - commit["at_ns"] for commit in commits]
    assert max(map(abs, errors)) < ON_TIME


def only(monkeypatch, *names):
    for name, kind in kinds.KINDS.items():
        obstacle = None if name in names else "it needs root"
        monkeypatch.setattr(kind, "obstacle", lambda obstacle=obstacle: obstacle)


def test_mixed_deals_out_every_kind_that_can_run(monkeypatch):
    only(monkeypatch, "ovs", "builtin")
    wanted = {"a": "mixed", "b": "ovs", "c": "mixed", "d": "mixed"}
    assert kinds.assign(wanted) == {"a": "ovs", "b": "ovs", "c": "builtin", "d": "ovs"}


def test_one_kind_does_not_pass_for_a_mix(monkeypatch):
    only(monkeypatch, "builtin")
    with pytest.raises(ChronicleError, match="no kinds to mix"):
        kinds.choose("mixed")


def test_a_missing_ofsoftswitch_is_named_with_where_to_put_it(monkeypatch):
    monkeypatch.setattr("chronicle_ryu.lab.switches.ofsoftswitch.find_program", lambda name: None)
    with pytest.raises(ChronicleError, match="ofdatapath and ofprotocol must be on PATH"):
        kinds.choose("ofsoftswitch")
