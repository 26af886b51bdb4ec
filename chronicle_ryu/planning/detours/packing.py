"""From steps to few stages. Every list of steps that is kept on the way is a safe one."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress

from chronicle_ryu.model.flow import Path
from chronicle_ryu.planning.detours.trials import Step, Trials
from chronicle_ryu.planning.paths.graph import OutOfTime

_FEW = 4  # steps


def pack(trials: Trials, steps: list[Step]) -> list[Step]:
    """Drop the temporary paths that are not needed, and join steps, until time runs out."""
    with suppress(OutOfTime):
        while True:
            options = (_tidied(trials, option) for option in _shorter(steps))
            better = next((option for option in options if _is_safe(trials, option)), None)
            if better is None:
                break
            steps = better
    return steps


def _shorter(steps: list[Step]) -> Iterator[list[Step]]:
    """Lists with many steps joined, then with a temporary path less, then with a step less."""
    yield from _in_bulk(steps)
    last_moved: dict[str, int] = {}
    for later, step in enumerate(steps):
        for name, path in step.items():
            if (earlier := last_moved.get(name)) is not None:
                yield _changed(steps, {earlier: _without(steps[earlier], name)})
                sooner = {**steps[earlier], name: path}
                yield _changed(steps, {earlier: sooner, later: _without(step, name)})
            last_moved[name] = later
    for later, step in enumerate(steps):
        for earlier in range(later):
            if all(step.keys().isdisjoint(each) for each in steps[earlier + 1 : later]):
                yield _changed(steps, {earlier: {**steps[earlier], **step}, later: {}})
    for earlier, step in enumerate(steps):
        for later in range(earlier + 2, len(steps)):
            if all(step.keys().isdisjoint(each) for each in steps[earlier + 1 : later]):
                yield _changed(steps, {earlier: {}, later: {**step, **steps[later]}})


def _in_bulk(steps: list[Step]) -> Iterator[list[Step]]:
    """Many steps are better joined many at a time: each try may take a search for a plan."""
    if len(steps) <= _FEW:
        return
    layers: dict[int, dict[str, Path]] = defaultdict(dict)
    moves_left = Counter(name for step in steps for name in step)
    deepest, waited = max(moves_left.values()), Counter[str]()
    for step in steps:
        for name, path in step.items():
            moves_left[name] -= 1
            # First the temporary paths, then the flows that go straight, then those that waited.
            layer = waited[name] if moves_left[name] else deepest + bool(waited[name])
            layers[layer][name] = path
            waited[name] += 1
    if len(layers) < len(steps):
        yield [layers[layer] for layer in sorted(layers)]
    size = len(steps) // 2
    while size > 2:
        for first in range(0, len(steps) - 1, size):
            run = steps[first : first + size]
            joined = {name: path for step in run for name, path in step.items()}
            yield [*steps[:first], joined, *steps[first + size :]]
        size //= 2


def _changed(steps: list[Step], changes: dict[int, Step]) -> list[Step]:
    return [changes.get(place, step) for place, step in enumerate(steps)]


def _without(step: Step, name: str) -> Step:
    return {other: path for other, path in step.items() if other != name}


def _tidied(trials: Trials, steps: list[Step]) -> list[Step]:
    """The steps without the moves that go nowhere."""
    at, tidied = dict(trials.start), list[Step]()
    for step in steps:
        if moves := {name: path for name, path in step.items() if path != at[name]}:
            tidied.append(moves)
            at |= moves
    return tidied


def _is_safe(trials: Trials, steps: list[Step]) -> bool:
    places = [trials.start]
    for step in steps:
        if trials.overloaded(places[-1], step):  # which takes no planning to find
            return False
        places.append(places[-1] | dict(step))
    return all(map(trials.allows, places, steps))
