"""Keep a running controller's links below a utilisation: python traffic_engineering.py [ROUNDS]"""

import sys
import time
from collections import Counter
from itertools import pairwise

import chronicle_ryu as chronicle

TOO_BUSY = 0.7


def peak_utilisation(controller: chronicle.Client) -> float:
    loads = Counter[tuple[str, str]]()
    for flow in controller.flows():
        loads.update(dict.fromkeys(pairwise(flow["path"]), flow["rate_bps"] or 0))
    links = controller.topology()["links"]
    return max((loads[k["from"], k["to"]] / k["capacity_bps"] for k in links), default=0)


def main(rounds: int) -> None:
    controller = chronicle.Client()
    for _ in range(rounds):
        peak = peak_utilisation(controller)
        print(f"The busiest link is at {peak:.0%}.", flush=True)
        if peak > TOO_BUSY:
            reroute = controller.apply({"max_utilisation": "lowest"}, name="balance")
            moved = ", ".join(flow["name"] for flow in reroute["flows"]) or "nothing"
            print(f"Reroute {reroute['id']} is {reroute['state']}: {reroute['reason'] or moved}")
        time.sleep(1)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3600)
