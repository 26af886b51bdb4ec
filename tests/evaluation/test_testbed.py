import json
from collections import Counter

import pytest

from chronicle_ryu.evaluation.testbed import results, transfers, updates
from chronicle_ryu.evaluation.testbed.network import SCHEMES, Setting
from chronicle_ryu.lab.dataplane.flips import SeenFlip
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.units import MILLISECOND
from tests.support.lab import needs_ovs


def reroute(*switches):
    commits = [{"switch": switch} for switch in switches]
    return {"commits": commits, "submitted_ns": 0, "timeline_ns": {"staging": 60}}


def test_an_update_lasts_from_the_first_new_packet_to_the_last_old_one_where_rules_flip():
    seen = [SeenFlip(80, 100, "v1"), SeenFlip(104, 124, "v1"), SeenFlip(250, 270, "v2")]
    assert updates.durations(reroute("v1", "v2"), seen) == {
        "first_to_last_ns": 150,
        "staging_to_last_ns": 190,
        "request_to_last_ns": 250,
    }
    assert updates.durations(reroute("v1"), seen)["first_to_last_ns"] == 4
    assert updates.durations(reroute("v1"), seen[:1])["first_to_last_ns"] == 0
    with pytest.raises(ChronicleError, match="did not show"):
        updates.durations(reroute("v1", "v2"), seen[:2])


def test_workloads_follow_the_data_mining_shares():
    drawn = Counter(each.volume for seed in range(100) for each in transfers.workload(seed))
    shares = {name: 100 * count / drawn.total() for name, count in drawn.items()}
    assert shares == pytest.approx({n: c[0] for n, c in transfers.CLASSES.items()}, abs=1.5)


@pytest.mark.live
@needs_ovs
def test_every_scheme_runs_on_open_vswitch_and_only_the_untimed_overload_a_link(tmp_path):
    far = Setting(100 * MILLISECOND, channel=2 * MILLISECOND)
    design = results.Experiments([(far, 4)], [Setting(MILLISECOND)], repeats=1)
    summary = results.run(design, tmp_path, print)
    assert json.loads((tmp_path / "summary.json").read_text()) == summary
    rows = {row["scheme"]: row for row in summary["updates"]}
    assert rows["tpp"]["lost"]["most"] > rows["timed"]["lost"]["most"]
    assert rows["timed"]["first_to_last_ns"]["median"] > 2 * far.unit
    assert [row["scheme"] for row in summary["transfers"]] == list(SCHEMES)
    assert all(row["completion_ns"]["missing"] == 0 for row in summary["transfers"])
    assert {file.suffix for file in tmp_path.iterdir()} == {".csv", ".json", ".png"}
