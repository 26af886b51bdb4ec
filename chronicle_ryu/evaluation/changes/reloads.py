"""How long a large configuration takes to reload: unchanged, and with one flow's demand changed."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median

from chronicle_ryu.evaluation.changes.diamond import DEMAND, Diamond, configuration, diamonds
from chronicle_ryu.evaluation.targets import Check
from chronicle_ryu.model.errors import ChronicleError

FLOWS = 2500
_SHARE = 0.2  # the most that an unchanged file may take, of the other checkout's time


def checks(runs: int, against: Path | None) -> Iterator[Check]:
    with diamonds(configuration(FLOWS), against, proxied=False) as networks:
        for what, demands, judged in (
            ("unchanged", [DEMAND] * runs, True),
            ("one demand changed", [DEMAND + 1000 * (1 + run) for run in range(runs)], False),
        ):
            times = [[_reload(network, demand) for network in networks] for demand in demands]
            ours, *theirs = map(median, zip(*times, strict=True))
            measured, met = f"{ours:.2f} s", None
            if theirs:
                measured += f" against {theirs[0]:.2f}: {ours / theirs[0]:.2f} times"
                met = ours <= _SHARE * theirs[0] if judged else None
            target = f"at most {_SHARE:g} times the other checkout's" if judged else "none"
            yield Check(f"a reload of {FLOWS:,} flows, {what} (direct)", target, measured, met)


def _reload(network: Diamond, first_demand: int) -> float:
    seconds = network.reload(configuration(FLOWS, first_demand=first_demand))
    if network.demand(0) != first_demand:
        raise ChronicleError("After a reload, a flow's demand is not the one in the file.")
    network.settle()
    return seconds
