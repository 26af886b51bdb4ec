"""From a source to the text of a scenario, step by step."""

import os
from dataclasses import dataclass

from chronicle_ryu.config import load
from chronicle_ryu.config.kinds import Foreign, foreign_kind, kind_of
from chronicle_ryu.config.syntax import limits, values
from chronicle_ryu.config.syntax.document import displayable, read_file, without_collection
from chronicle_ryu.importing import completion, graphs
from chronicle_ryu.importing.demands import Ends, read_demands
from chronicle_ryu.importing.draft import Demand, Draft, refusal
from chronicle_ryu.importing.routing import route
from chronicle_ryu.importing.sndlib import read_sndlib
from chronicle_ryu.importing.writing import written
from chronicle_ryu.model.errors import InputError, Problem


@dataclass(frozen=True)
class Choices:
    """What the user adds to a source. Each is an option of `chronicle import`."""

    demands: str | None = None
    capacity: int | None = None
    delay: int | None = None
    unit: int | None = None
    topo: str | None = None


@without_collection()
def imported(source: str, choices: Choices) -> tuple[str, list[str]]:
    """The text of a file that passes `chronicle check`, and what was assumed to make it."""
    draft = _read(source, choices)
    completion.name_switches(draft)
    completion.prune(draft)
    if choices.demands:
        if draft.demands:
            draft.notes.append("The network's own demands give way to those of --demands.")
        draft.demands = _read_demands(choices.demands, draft, choices.unit)
    completion.add_delays(draft, choices.delay)
    completion.add_capacities(draft, choices.capacity)
    flows, highest_load = route(draft)
    completion.add_ample_capacities(draft, highest_load)
    if not flows:
        meanwhile = ", so any two hosts may talk" if draft.emulated else ""
        draft.notes.append(f"There are no flows{meanwhile}. Write some, or give --demands.")
    text = written(draft, flows)
    _check(text, source)
    return text, [displayable(note) for note in draft.notes]


def _read(source: str, choices: Choices) -> Draft:
    by_name = not os.path.exists(source) and graphs.TOPOHUB_NAME.fullmatch(source)
    data = b"" if by_name else _contents(source)
    kind = foreign_kind(data, source)
    if choices.topo and kind is not Foreign.MININET:
        raise refusal("--topo is for a Mininet script, and this is none. Leave it out.", source)
    if by_name:
        return graphs.read_topohub(source, choices.unit)
    match kind:
        case Foreign.GML:
            return graphs.read_gml(data, source)
        case Foreign.GRAPHML:
            return graphs.read_graphml(data, source)
        case Foreign.SNDLIB:
            return read_sndlib(data, source, choices.unit)
        case Foreign.MININET:
            from chronicle_ryu.importing.topo import read_topo  # which loads the lab

            return read_topo(source, choices.topo)
        case Foreign.CSV:
            cause = f"demands need a network. Run: chronicle import NETWORK --demands {source}"
            raise refusal(cause, source)
    cause = "this is not GML, GraphML, SNDlib's native text or a Mininet script. Name one of those."
    raise refusal(cause, source)


def _contents(file: str) -> bytes:
    data = read_file(file)
    if len(data) > limits.MOST_BYTES:
        raise refusal(limits.TOO_LARGE, file)
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise refusal("this is a workbook or an archive. Save it as CSV, or unpack it.", file)
    return data


def _read_demands(file: str, draft: Draft, unit: int | None) -> list[Demand]:
    data = _contents(file)
    if foreign_kind(data, file) is not Foreign.SNDLIB:
        return read_demands(data, file, draft, unit)
    matrix, ends = read_sndlib(data, file, unit), Ends(draft)
    draft.notes += [note for note in matrix.notes if note not in draft.notes]
    try:
        return [Demand(ends.named(a), ends.named(b), rate) for a, b, rate, _ in matrix.demands]
    except values.BadValue as error:
        raise refusal(str(error), file) from None


def _check(text: str, source: str) -> None:
    """Hold the result to the rules of any file, such as that no two hosts share an address."""
    try:
        reader, root = load.opened(text.encode(), source)
        load.as_scenario(reader, root, live=kind_of(root) == "configuration")
    except InputError as error:
        problems = (Problem(f"as a scenario, {each.message}", source) for each in error.problems)
        raise InputError(problems) from None
