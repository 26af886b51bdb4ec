"""Output that several commands share. Rich is imported late, so that --json starts quickly."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import click

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.plan import Op, Status
from chronicle_ryu.model.units import format_duration, format_list, format_losses, format_size

if TYPE_CHECKING:
    from rich.console import Console

_MOST_ROWS = 40


def console() -> "Console":
    """A console that prints text as it is, since names come from users."""
    from rich.console import Console

    return Console(markup=False, emoji=False, highlight=False)


def print_json(document: object) -> None:
    click.echo(_indented(document))


def _indented(document: object) -> str:
    """What `json.dumps` gives with an indent of 2, but quick for a long list of plain records.

    An indent turns its compiled encoder off. Separators do not, and no string holds a line break.
    """
    if not (isinstance(document, dict) and any(map(_is_table, document.values()))):
        return json.dumps(document, indent=2)
    entries = []
    for key, value in document.items():
        if _is_table(value):
            rows = json.dumps(value, separators=(",\n      ", ": "))[2:-2]
            rows = rows.replace("},\n      {", "\n    },\n    {\n      ")
            entries.append(f"  {json.dumps(str(key))}: [\n    {{\n      {rows}\n    }}\n  ]")
        else:
            entries.append(json.dumps({key: value}, indent=2)[2:-2])
    return "{\n" + ",\n".join(entries) + "\n}"


def _is_table(value: object) -> bool:
    return (
        isinstance(value, list)
        and len(value) > _MOST_ROWS
        and all(type(row) is dict and row for row in value)
        and {type(cell) for row in value for cell in row.values()} <= {str, int}
    )


def print_table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Aligned columns that are never cut or wrapped, so that they can be piped."""
    lines = [heading, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (cell.ljust(width) for cell, width in zip(line, widths, strict=True))
        text = "  ".join(cells).rstrip()
        click.echo(click.style(text, bold=True) if line is heading else text)


def print_warning(warning: str) -> None:
    click.secho(f"Warning: {warning.rstrip('.')}.", fg="yellow")


def maybe_duration(nanoseconds: int | None, *, signed: bool = False) -> str:
    """Format a measured duration to the microsecond, or as "-" if there is none."""
    if nanoseconds is None:
        return "-"
    rounded = round(nanoseconds, -3)
    sign = "+" if signed and rounded > 0 else ""
    return sign + format_duration(rounded)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def print_schedule(plan_json: dict[str, Any]) -> None:
    """Print what Plan.to_json() holds: a summary, and the updates by time and switch."""
    status, updates = Status(plan_json["status"]), plan_json.get("updates", [])
    for warning in plan_json.get("warnings", ()):
        print_warning(warning)
    may_lose = plan_json.get("may_lose")
    name, colour = ("Plan that may lose packets", "yellow") if may_lose else ("Safe plan", "green")
    if stages := plan_json.get("stages"):
        click.secho(f"{name}, with detours, in {len(stages)} stages.", fg=colour, bold=True)
        _print_utilisation(plan_json)
        for number, stage in enumerate(stages, 1):
            after = ", once the one before has drained" if number > 1 else ""
            click.secho(f"\nStage {number}{after}:", bold=True)
            _print_steps(stage)
        return
    if status in (Status.UNKNOWN, Status.INFEASIBLE):
        verb = "was found" if status is Status.UNKNOWN else "exists"
        click.echo(f"No safe plan {verb}: {plan_json['reason']}")
        if ways_out := plan_json.get("ways_out"):
            click.echo("\nThere is a plan with any one of these:")
            print_lines(f"  {way['message']}" for way in ways_out)
        return
    if not updates and status is Status.UNSAFE:
        click.secho(f"UNSAFE: {plan_json['reason']}", fg="red", bold=True)
        return
    if not updates:
        click.echo("No flow changes its path, so there is nothing to do.")
        _print_utilisation(plan_json)
        return
    makespan = f"a makespan of {format_duration(plan_json['makespan_ns'])}"
    chosen = plan_json.get("paths") or "utilisation" in plan_json
    if status is Status.UNSAFE:
        summary, colour = f"UNSAFE plan, with {makespan}: {plan_json['reason']}", "red"
    elif may_lose:
        summary = f"{name}, as said above, with {makespan}."
    elif status is Status.OPTIMAL and chosen:
        summary = f"{name} (optimal timing for the chosen paths), with {makespan}."
    elif status is Status.OPTIMAL:
        summary = f"{name} (optimal), with {makespan}."
    else:
        bound = plan_json["lower_bound_ns"]
        none = "On these paths, none" if chosen else "None"
        limit = f" {none} is shorter than {format_duration(bound)}." if bound else ""
        summary = f"{name} (feasible), with {makespan}.{limit}"
    click.secho(summary, fg=colour, bold=True)
    if lost := plan_json.get("lost_bytes"):
        click.echo(f"It loses {format_losses(lost)}.")
    _print_utilisation(plan_json)
    _print_steps(plan_json)


def _print_utilisation(plan_json: dict[str, Any]) -> None:
    if utilisation := plan_json.get("utilisation"):
        bound = round(utilisation["lower_bound"] * 10**6) // 1000 / 1000  # rounded down
        click.echo(
            f"The peak utilisation is {utilisation['peak']:.1%}. No routing can go below "
            f"{bound:.1%}, even with flows split."
        )


def _print_steps(plan_json: dict[str, Any]) -> None:
    updates = plan_json["updates"]
    ops = Counter(Op(update["op"]) for update in updates)
    click.echo(
        f"{counted(len({update['flow'] for update in updates}), 'flow')} to move: "
        f"{counted(ops[Op.ADD], 'add')}, {counted(ops[Op.MODIFY], 'flip')} and "
        f"{counted(ops[Op.DELETE], 'delete')}.\n"
    )
    if paths := plan_json.get("paths"):
        print_lines(f"{name} takes {' > '.join(hops)}." for name, hops in paths.items())
        click.echo()
    _print_updates(updates)
    print_queues(plan_json.get("queues", ()))
    print_effects(plan_json)


def print_effects(document: dict[str, Any]) -> None:
    """Print what a plan or a verdict says of waits and reordering."""
    effects = []
    if wait := document.get("longest_wait_ns"):
        effects.append(f"Queues delay a packet by at most {maybe_duration(max(wait, 1000))}.")
    if reordered := document.get("reordered"):
        effects.append(f"Packets of {format_list(reordered)} may arrive out of order.")
    if effects:
        click.echo("\n" + " ".join(effects))


def print_lines(lines: Iterable[str]) -> None:
    """Print the first lines, as many as a person would read, and say if there are more."""
    every = list(lines)
    for line in every[:_MOST_ROWS]:
        click.echo(line)
    if len(every) > _MOST_ROWS:
        click.echo(f"These are the first {_MOST_ROWS} of {len(every):,}. --json lists them all.")


def print_queues(queues: Sequence[dict[str, Any]]) -> None:
    if queues:
        click.echo("\nAt worst, with every flip and delay as far off as it may be:")
    print_lines(
        f"  {LinkId(*queue['link'].values())} queues {format_size(queue['queue_bytes'])}, "
        f"in a buffer of {format_size(queue['buffer_bytes'])}"
        for queue in queues
    )


def _print_updates(updates: list[dict[str, Any]]) -> None:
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
    most = 3 if note else 8
    width = max(len(format_duration(at)) for at, *_ in rows[:_MOST_ROWS])
    cells = (
        (
            format_duration(at).rjust(width),
            "flip" if op == Op.MODIFY.value else op,
            format_list(switches, most),
            format_list(dict.fromkeys(flows), most),
        )
        for at, op, switches, flows in rows[:_MOST_ROWS]
    )
    print_table(("time".rjust(width), "update", "switches", "flows"), cells)
    if note:
        click.echo(note)
