"""How long an update takes, and what it loses, as its packets show.

An update lasts from the first packet that meets a new rule to the last that meets an old one, on
the switches that flip. Each flow's packets are far apart, but a switch's flips come in batches and
the flows take turns, so a bundle shows to within the gap between any two packets: 1 to 2 ms. The
result is a lower bound, and a batch that is applied rule by rule can read several ms short.
"""

import time
from collections.abc import Iterator, Sequence
from typing import Any

from chronicle_ryu.evaluation.testbed.network import SCHEMES, Setting, lab_for, move, move_back
from chronicle_ryu.lab.dataplane.flips import SeenFlip
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.units import SECOND

Row = dict[str, Any]

_SETTLING = 1.5  # seconds, for the controller to hear how many flows the traffic has cached


def measure(setting: Setting, flows: int, repeats: int) -> Iterator[Row]:
    """Yield a row for each scheme and repeat.

    The schemes take turns on one network, so that a busy spell of the machine affects them alike.
    """
    with lab_for(setting, flows) as lab:
        for repeat in range(repeats):
            for scheme in SCHEMES:
                lab.ovs.empty_cache()  # of the last run's flows, which would linger for 10 s
                with lab.flips("v1", "v2") as seen, lab.traffic() as counts:
                    time.sleep(_SETTLING)
                    reroute = move(lab, scheme)
                    time.sleep(0.1 + 2 * setting.unit / SECOND)  # for each flow's next packet
                move_back(lab)
                yield {
                    "setting": str(setting),
                    "flows": flows,
                    "scheme": scheme,
                    "repeat": repeat,
                    "sent": sum(count.sent for count in counts.values()),
                    "lost": sum(count.lost for count in counts.values()),
                    **durations(reroute, seen),
                }


def durations(reroute: Row, seen: Sequence[SeenFlip]) -> Row:
    """How long a reroute took until its last flip, as the packets show.

    Only switches that had a commit count: under TPP a packet's way changes at v2 as well, but only
    v1 flips.
    """
    flipping = {commit["switch"] for commit in reroute["commits"]}
    flips = [flip for flip in seen if flip.switch in flipping]
    if {flip.switch for flip in flips} != flipping:
        raise ChronicleError("The packets did not show a flip on every switch that made one.")
    first = min(flip.first_new for flip in flips)
    last = max(first, *(flip.last_old for flip in flips))
    return {
        "first_to_last_ns": last - first,
        "staging_to_last_ns": last - reroute["timeline_ns"]["staging"],
        "request_to_last_ns": last - reroute["submitted_ns"],
    }
