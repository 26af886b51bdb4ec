"""From steps to few stages. Every list of steps that is kept on the way is a safe one."""

from collections.abc import Iterator
from contextlib import suppress

from chronicle_ryu.planning.detours.trials import Step, Trials
from chronicle_ryu.planning.paths.graph import OutOfTime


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
    """Each list with a temporary path less, then each with a step less."""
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
