"""`chronicle plan` on all pairs of a backbone, as a whole process, against its targets."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from chronicle_ryu.config.dump import dump_scenario
from chronicle_ryu.evaluation import targets
from chronicle_ryu.evaluation.runs import plan_and_verify
from chronicle_ryu.evaluation.targets import Check
from chronicle_ryu.evaluation.utilisation.all_pairs import all_pairs, backbone
from chronicle_ryu.model import flow
from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.scenario import Scenario

_GAP = 0.05
_SECONDS = 30


def checks(name: str, seed: int, time_limit: float, folder: Path) -> Iterator[Check]:
    scenario = all_pairs(backbone(name), seed)
    file, output = folder / f"{Path(name).name}.yaml", folder / "plan.json"
    file.write_text(dump_scenario(scenario), encoding="utf-8")
    run = plan_and_verify(file, time_limit, output)
    yield targets.safe(run)
    if not run.safe:
        return
    plan = json.loads(output.read_bytes())
    paths, bound = plan.get("paths", {}), plan["utilisation"]["lower_bound"]
    peak = _peak(scenario, paths)
    yield Check(
        run.case,
        f"a peak within {_GAP:.0%} of the bound",
        f"{peak:.2%} against {bound:.2%}, moving {len(paths):,} of {len(scenario.flows):,} flows",
        bound <= peak <= bound * (1 + _GAP),
    )
    yield targets.quick(run, "the whole process", run.seconds, _SECONDS)


def _peak(scenario: Scenario, paths: Mapping[str, Sequence[str]]) -> float:
    """Counted from the plan's paths, and not taken on its word."""
    loads = Counter[LinkId]()
    for each in scenario.flows:
        path = flow.Path.through(paths[each.name]) if each.name in paths else each.new
        loads.update(dict.fromkeys(path.links, each.demand))
    return max(load / scenario.network.links[link].capacity for link, load in loads.items())
