"""Output that several commands share. Rich is imported late, so that --json starts quickly."""

import json
from collections import Counter, defaultdict
from typing import TYPE_CHECKING, Any

import click

from chronicle_ryu.model.plan import Op, Status
from chronicle_ryu.model.units import format_duration, format_list

if TYPE_CHECKING:
    from rich.console import Console

_MOST_ROWS = 40


def console() -> "Console":
    """A console that prints text as it is, since names come from users."""
    from rich.console import Console

    return Console(markup=False, emoji=False, highlight=False)


def print_json(document: object) -> None:
    click.echo(json.dumps(document, indent=2))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def print_schedule(plan_json: dict[str, Any]) -> None:
    """Print what Plan.to_json() holds: a summary, and the updates by time and switch."""
    out = console()
    status, updates = Status(plan_json["status"]), plan_json["updates"]
    if status in (Status.UNKNOWN, Status.INFEASIBLE):
        verb = "was found" if status is Status.UNKNOWN else "exists"
        out.print(f"No safe plan {verb}: {plan_json['reason']}", soft_wrap=True)
        return
    if not updates:
        out.print("No flow changes its path, so there is nothing to do.")
        return
    ops = Counter(Op(update["op"]) for update in updates)
    if status is Status.UNSAFE:
        out.print("Unsafe plan.", style="bold red")
    else:
        makespan = format_duration(plan_json["makespan_ns"])
        out.print(f"Safe plan ({status.value}), with a makespan of {makespan}.", style="bold green")
    out.print(
        f"{counted(len({update['flow'] for update in updates}), 'flow')} to move: "
        f"{counted(ops[Op.ADD], 'add')}, {counted(ops[Op.MODIFY], 'flip')} and "
        f"{counted(ops[Op.DELETE], 'delete')}.\n"
    )
    _print_updates(out, updates)


def _print_updates(out: "Console", updates: list[dict[str, Any]]) -> None:
    from rich.table import Table

    groups: dict[tuple[int, str, str], list[str]] = defaultdict(list)
    for update in sorted(updates, key=lambda update: update["at_ns"]):
        groups[update["at_ns"], update["op"], update["switch"]].append(update["flow"])
    rows = [(at, op, [switch], flows) for (at, op, switch), flows in groups.items()]
    note = None
    if len(rows) > _MOST_ROWS:
        moments: dict[int, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
        for at, op, switches, flows in rows:
            if op == Op.MODIFY.value:
                moments[at][0].extend(switches)
                moments[at][1].extend(flows)
        rows = [(at, Op.MODIFY.value, *names) for at, names in moments.items()]
        shown = f"{min(len(rows), _MOST_ROWS)} of {counted(len(rows), 'moment')}"
        note = f"\nFlips only, at {shown}. --json lists every update."
    table = Table("time", "update", "switches", "flows", box=None, pad_edge=False)
    table.columns[0].justify = "right"
    most = 3 if note else 8
    for at, op, switches, flows in rows[:_MOST_ROWS]:
        table.add_row(
            format_duration(at),
            "flip" if op == Op.MODIFY.value else op,
            format_list(switches, most),
            format_list(dict.fromkeys(flows), most),
        )
    out.print(table)
    if note:
        out.print(note)
