"""How near the measured delays are to the truth, and whether their stated bounds hold it.

The truth is the delay that a link was given, plus the time that it takes to send a probe, plus
the least lateness with which the lab has delivered any frame over it. All other lateness counts
against the measurement.
"""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

from chronicle_ryu.controller.topology.probes import Probe, with_form, write_probe
from chronicle_ryu.evaluation.targets import Check
from chronicle_ryu.evaluation.testbed.network import Setting, lab_for
from chronicle_ryu.model.units import MICROSECOND, MILLISECOND, SECOND

_TOLERANCE = 300 * MICROSECOND
_SHARE = 0.95
_PROBE_BITS = 8 * len(with_form(write_probe(Probe(0, 0, 0), b""), b""))


class Reading(NamedTuple):
    """One delay that the controller reported."""

    miss: int  # the delay less the truth
    bound: int


def measure(channel: int, seconds: int) -> list[Check]:
    """Read every link's delay once a second, with this much added to each control channel."""
    setting, readings = Setting(MILLISECOND, channel), []
    with lab_for(setting, flows=2) as lab:
        nominal = {
            (wire.source.node, wire.target.node): wire.delay + _PROBE_BITS * SECOND // wire.capacity
            for wire in lab.layout.wires
        }
        for _ in range(seconds):
            time.sleep(1)
            truths = {
                link[:2]: nominal[link[:2]] + (count.least_lateness or 0)
                for link, count in lab.link_counts().items()
            }
            readings += [
                Reading(link["delay_ns"] - truths[link["from"], link["to"]], link["delay_error_ns"])
                for link in lab.client.topology()["links"]
                if link["measured"]
            ]
    return judge(str(setting), readings)


def judge(case: str, readings: Sequence[Reading]) -> list[Check]:
    near = sum(abs(miss) <= _TOLERANCE for miss, _ in readings)
    bounded = sum(abs(miss) <= bound for miss, bound in readings)

    def check(target: str, count: int, what: str, values: list[int]) -> Check:
        median, most = (
            sorted(values)[math.ceil(len(values) * share) - 1] / MILLISECOND
            for share in (0.5, _SHARE)
        )
        measured = f"{count} of {len(values)}; {what} {median:.2f} ms, 95% up to {most:.2f} ms"
        return Check(case, target, measured, count >= _SHARE * len(values))

    return [
        check("95% within 0.3 ms", near, "median miss", [abs(r.miss) for r in readings]),
        check("95% within their bound", bounded, "median bound", [r.bound for r in readings]),
    ]
