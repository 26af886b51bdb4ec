"""The messages for flows whose matches may not share a switch."""

from chronicle_ryu.model.conflicts import first_switch, is_inside
from chronicle_ryu.model.flow import Flow


def explain_conflict(flow: Flow, other: Flow, switch: str) -> str:
    """What is wrong with a pair that `overlaps` has found, and what to do."""
    if is_inside(flow, other):
        narrow, wide, relation = flow, other, "lies inside"
    elif is_inside(other, flow):
        narrow, wide, relation = other, flow, "contains"
    else:
        return (
            f'flow "{flow.name}": its match overlaps that of flow "{other.name}", and both pass '
            f"{switch}. Narrow a match, so that no packet fits both or one lies inside the other."
        )
    start = first_switch(wide)
    if switch == start:
        harm = f'packets that enter at {start} would change flows as "{narrow.name}" moves'
    else:
        harm = (
            f'packets that set out on "{wide.name}" at {start} would be captured halfway, '
            f"at {switch}"
        )
    return (
        f'flow "{flow.name}": its match {relation} that of flow "{other.name}", so {harm}. Have '
        f'each path of "{narrow.name}" pass {start}, or have its match name a source host that is '
        f"not on {start}, or keep the two flows on different switches."
    )
