import json

import pytest
from click.testing import CliRunner

from chronicle_ryu.cli import main

pytest.importorskip("topohub")


def test_the_benchmark_holds_a_verified_plans_peak_to_its_bound():
    arguments = ["benchmark", "paths", "--backbone", "sndlib/norway", "--json"]
    safe, peak, _ = json.loads(CliRunner().invoke(main, arguments).stdout)["checks"]
    assert safe["met"]
    assert peak["met"] and "of 702 flows" in peak["measured"]


@pytest.mark.parametrize(
    ("name", "words"), [("nowhere", "TopoHub has no network"), ("backbone/africa", "at most 300")]
)
def test_a_backbone_that_cannot_be_used_is_refused(name, words):
    result = CliRunner().invoke(main, ["benchmark", "paths", "--backbone", name])
    assert result.exit_code == 2
    assert words in result.output
