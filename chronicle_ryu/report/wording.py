"""A picture's verdict, in sentences that claim no more than its loads show."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from chronicle_ryu.model.plan import Status
from chronicle_ryu.model.units import format_list, format_rate

_Document = Mapping[str, Any]

_HEADLINES = {
    Status.OPTIMAL: "Safe plan, and the shortest possible",
    Status.FEASIBLE: "Safe plan",
    Status.INFEASIBLE: "No safe plan exists",
    Status.UNKNOWN: "No safe plan was found",
    Status.UNSAFE: "Unsafe",
}
_MAY_LOSE = {
    "safe": False,
    "headline": "Plan that may lose packets",
    "why": "It holds for the rates that are drawn, but real traffic may not keep to those.",
}


def verdict(picture: _Document, plan: _Document) -> dict[str, Any]:
    status = Status(plan["status"])
    safe = status in (Status.OPTIMAL, Status.FEASIBLE)
    headline = _HEADLINES[status]
    if not safe:
        reason = plan.get("reason") or ""
        why = reason[:1].upper() + reason[1:]
    elif not plan["updates"]:
        headline, why = "Nothing to do", "No flow changes its path."
    elif plan.get("may_lose"):
        return {"contrast": _contrast(picture)} | _MAY_LOSE
    else:
        why = _why_safe(picture, plan) if picture["plan"] else ""
    return {"safe": safe, "headline": headline, "why": why, "contrast": _contrast(picture)}


def staged_verdict(stages: Sequence[_Document], plan: _Document) -> dict[str, Any]:
    """What replaces the verdict of a plan in stages, given the picture of each."""
    if plan.get("may_lose"):
        return _MAY_LOSE
    moves = Counter(f["name"] for stage in stages for f in stage["flows"] if f["old"] != f["new"])
    why = "Each stage begins when the one before has drained and its queues have emptied."
    if waiting := [name for name, count in moves.items() if count > 1]:
        wait = "waits on a temporary path" if len(waiting) == 1 else "wait on temporary paths"
        why += f" On the way, {format_list(waiting)} {wait}."
    return {"headline": f"Safe plan, in {len(stages)} stages", "why": why}


def summaries(stages: Sequence[_Document]) -> list[str]:
    """A few words on what each stage does."""
    moving = [[f["name"] for f in stage["flows"] if f["old"] != f["new"]] for stage in stages]
    texts = []
    for place, names in enumerate(moving):
        later = {name for each in moving[place + 1 :] for name in each}
        waiting = [name for name in names if name in later]
        done = [name for name in names if name not in later]
        parts = []
        if waiting:
            parts.append(_doing(waiting, "takes a detour", "take detours"))
        if done:
            parts.append(_doing(done, "finishes", "finish"))
        texts.append(", ".join(parts))
    return texts


def _doing(names: Sequence[str], one: str, several: str) -> str:
    who = format_list(names) if len(names) <= 2 else f"{len(names):,} flows"
    return f"{who} {one if len(names) == 1 else several}"


def _why_safe(picture: _Document, plan: _Document) -> str:
    scheme, links = picture["plan"], picture["links"]
    if _worsened(picture, scheme):
        limit = "a link exceeds its capacity only as briefly as its buffer can absorb"
    elif any(p > link["capacity_bps"] for p, link in zip(scheme["peaks"], links, strict=True)):
        limit = "no link becomes overloaded, or more so than it was"
    else:
        limit = "no link ever carries more than its capacity"
    why = f"Counting the packets still in flight, {limit}, and no packet loops or lacks a rule"
    if plan.get("queues"):
        why += "; if flips and delays are as far off as they may be, every queue fits its buffer"
    return f"{why}."


def _contrast(picture: _Document) -> str | None:
    if (scheme := picture["at_once"]) is None:
        return None
    links, peaks, harms = picture["links"], scheme["peaks"], []
    if over := _worsened(picture, scheme):
        worst = max(over, key=lambda place: peaks[place] / links[place]["capacity_bps"])
        link = links[worst]
        which = f"{len(over):,} links, the worst being " * (len(over) > 1)
        harms.append(
            f"overload {which}{link['name']}, with {format_rate(peaks[worst])} on a capacity of "
            f"{format_rate(link['capacity_bps'])}"
        )
    if count := len(scheme["strays"]):
        harms.append(f"send packets of {count:,} flow{'s' * (count > 1)} round a loop")
    if not harms:
        return "Flipping everything at exactly the same moment would cause no overload."
    return f"Flipping everything at once would {', and '.join(harms)}."


def _worsened(picture: _Document, scheme: _Document) -> list[int]:
    """The links that go above their capacity, and above where they began."""
    return [
        place
        for place, link in enumerate(picture["links"])
        if scheme["peaks"][place] > max(link["capacity_bps"], scheme["loads"][place][0])
    ]
