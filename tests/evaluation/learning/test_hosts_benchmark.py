import json

import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main
from chronicle_ryu.evaluation.learning.fat_tree import FatTree
from chronicle_ryu.evaluation.learning.hosts import EmulatedHost


def test_a_fat_tree_of_8_pods_has_80_switches_and_128_hosts():
    tree = FatTree(8)
    assert (len(tree.switches), len(set(tree.host_ports)), tree.links) == (80, 128, 512)


def test_hosts_on_switches_with_no_rules_do_not_count_as_connected():
    tree = FatTree(2)
    one, other = (EmulatedHost(tree, port, n) for n, port in enumerate(tree.host_ports, 1))
    assert not one.reaches_by_rules(other)


def test_an_odd_number_of_pods_is_refused():
    result = CliRunner().invoke(main, ["benchmark", "hosts", "--pods", "3"])
    assert (result.exit_code, "even number" in result.stderr) == (2, True)


@pytest.mark.live
def test_the_benchmark_connects_every_pair_and_a_flood_disturbs_none():
    sizes = ["--pods", "4", "--addresses", "20000"]
    result = CliRunner().invoke(main, ["benchmark", "hosts", *sizes, "--json"])
    report = json.loads(result.stdout)
    assert result.exit_code == (0 if report["met"] else 1)
    measured = {(check["case"], check["target"]): check["measured"] for check in report["checks"]}
    assert measured["all pairs", "240 pairs connected within 30 s"].startswith("240 in")
    assert measured["flood", "48 new pairs connected within 30 s"].startswith("48 in")
    assert measured["flood", "connected pairs lose nothing"].startswith("0 of 800 frames")
    for phase in "all pairs", "flood":
        assert measured[phase, "no error or lost switch"] == "0"
