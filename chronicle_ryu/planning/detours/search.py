"""Steps that take every flow to its new path, through few temporary ones.

Whatever can go straight to its new path does so, in any order that works. The flows that are left
are stuck, in groups. For one group at a time, the search tries one temporary path, then two, and
so on, until a flow of the group can finish. The flow that waits may be one of the group, or a
bystander that steps aside and comes back. Added flows come last, since they only take room.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain, count

from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.goals import Goals
from chronicle_ryu.planning.detours.temporary import TemporaryPaths
from chronicle_ryu.planning.detours.trials import Group, Paths, Step, Trials

_MOST_FLOWS = 8  # of the group, and again of the bystanders, that are tried on temporary paths
_KEPT = (8, 2, 1)  # positions to go on from, by each measure: after one temporary path, two, more


@dataclass(frozen=True)
class _Position:
    at: Paths
    steps: tuple[Step, ...] = ()  # that lead here
    aside: frozenset[str] = frozenset()  # the bystanders that are not to come back yet

    def after(self, step: Step, aside: Collection[str] = ()) -> "_Position":
        return _Position({**self.at, **step}, (*self.steps, step), self.aside.union(aside))


def find_steps(trials: Trials, goals: Goals) -> list[Step] | None:
    """Raises OutOfTime at the deadline of the trials."""
    return _Search(trials, goals).run()


class _Search:
    def __init__(self, trials: Trials, goals: Goals) -> None:
        self._trials, self._pinned = trials, goals.pinned
        self._paths = TemporaryPaths(trials, goals)
        self._target = {name: path for name, path in trials.end.items() if trials.start[name]}
        self._origin = _Position(trials.start)
        self._begun_again: set[frozenset[str]] = set()

    def run(self) -> list[Step] | None:
        trials = self._trials
        position = self._advance(self._origin, self._target)
        while left := self._left(position, self._target):
            freed = (self._free(position, group) for group in trials.groups(position.at, left))
            if not (found := next(filter(None, freed), None)):
                return None
            position = self._advance(found, self._target)
        if added := {name: path for name, path in trials.end.items() if name not in self._target}:
            if not trials.allows(position.at, added):
                return None
            position = position.after(added)
        return list(position.steps)

    def _left(self, position: _Position, names: Collection[str]) -> dict[str, Path]:
        return {n: self._target[n] for n in names if position.at[n] != self._target[n]}

    def _advance(self, position: _Position, names: Collection[str]) -> _Position:
        """Take as many of these flows to their new paths as can go with no temporary path."""
        trials = self._trials
        while left := self._left(position, names):
            before = position
            easy = trials.uncontested(position.at, left)
            if easy and trials.allows(position.at, easy):
                position = position.after(easy)
                continue
            for name, path in left.items():  # one flow's move takes little or no planning
                if trials.allows(position.at, {name: path}):
                    position = position.after({name: path})
            for group in trials.groups(position.at, left) if position is before else ():
                for part in self._parts(position.at, group):
                    step = self._left(position, part)
                    if step and trials.allows(position.at, step):
                        position = position.after(step)
            if position is before:
                break
        return position

    def _parts(self, at: Paths, group: Group) -> Iterator[Collection[str]]:
        """A group whole, then without its conflict, then each flow with those it waits for."""
        trials = self._trials
        yield (fitting := self._fitting(at, group.moves))
        if fitting and (conflict := trials.plan(at, fitting).conflict):
            yield self._fitting(at, {n: p for n, p in fitting.items() if n not in conflict.flows})
        for name in group.moves if len(group.moves) > 1 else ():
            step = {name: group.moves[name]}
            while full := trials.overloaded(at, step):
                leaving = [
                    other
                    for other, path in group.moves.items()
                    if other not in step and full[0] in at[other].links
                    if full[0] not in path.links
                ]
                if not leaving:
                    break
                largest = max(leaving, key=lambda other: trials.flows[other].demand)
                step[largest] = group.moves[largest]
            yield step

    def _fitting(self, at: Paths, moves: Step) -> Step:
        """The moves, less those that would overload a link for good."""
        while full := set(self._trials.overloaded(at, moves)):
            moves = {n: p for n, p in moves.items() if full.isdisjoint(at[n].links + p.links)}
        return moves

    def _free(self, stuck: _Position, group: Group) -> _Position | None:
        """A position in which fewer flows are stuck, by as few temporary paths as are found."""
        seen = {frozenset(stuck.at.items())}
        frontier = [stuck]
        for depth in count():
            best, fewest, onward = None, len(group.moves), []
            for parent in frontier:
                for child in self._waits(parent, group.moves):
                    if (key := frozenset(child.at.items())) in seen:
                        continue
                    seen.add(key)
                    names = [*group.moves, *sorted(child.aside)]
                    child = self._advance(child, group.moves)
                    done = self._advance(child, names)
                    if (left := len(self._left(done, names))) < fewest:
                        best, fewest = _Position(done.at, done.steps), left
                        if not left:
                            return best
                    if depth < 2 or self._is_nearer(child, parent, group):
                        onward.append(child)
            if best or (depth == 0 and (best := self._begin_again(group))):
                return best
            if not (frontier := self._nearest(onward, group, _KEPT[min(depth, len(_KEPT) - 1)])):
                break
        return None

    def _begin_again(self, group: Group) -> _Position | None:
        """The flows that have finished may have taken the room in which another could wait."""
        if (names := frozenset(group.moves)) in self._begun_again:
            return None
        self._begun_again.add(names)
        for child in self._waits(self._origin, group.moves, bystanders=False):
            done = self._advance(child, self._target)
            if not self._left(done, group.moves):
                self._origin = child
                return done
        return None

    def _waits(
        self, position: _Position, names: Collection[str], *, bystanders: bool = True
    ) -> Iterator[_Position]:
        """Each safe step of one flow onto a temporary path that may help these flows."""
        trials, at = self._trials, position.at
        groups = trials.groups(at, self._left(position, names))
        contested = {hop: None for group in groups for hop in group.contested}
        movers = [name for group in groups for name in self._suspects(at, group)][:_MOST_FLOWS]
        for name in movers:
            for path in self._paths.onward(at, name, contested):
                if trials.allows(at, {name: path}):
                    yield position.after({name: path})
        if not bystanders:
            return
        blocked = {hop: None for n in movers for hop in self._paths.in_the_way(at, n, contested)}
        wanted = contested | blocked
        others = [n for n in at if n not in names and not wanted.keys().isdisjoint(at[n].links)]
        others.sort(key=lambda name: (name in self._pinned, -trials.flows[name].demand))
        useful = 0
        for name in others:
            steps = [{name: path} for path in self._paths.aside(at, name, wanted)]
            safe = [step for step in steps if trials.allows(at, step)]
            is_home = at[name] == self._target[name]
            yield from (position.after(step, [name] if is_home else ()) for step in safe)
            if (useful := useful + bool(safe)) == _MOST_FLOWS:
                return

    def _suspects(self, at: Paths, group: Group) -> list[str]:
        """First the flows of a proven conflict, then those for which the most others wait."""
        conflict = self._trials.plan(at, group.moves).conflict

        def rank(name: str) -> tuple[bool, int, int]:
            held = set(at[name].links).intersection(group.contested) - {*group.moves[name].links}
            waiting = sum(not held.isdisjoint(path.links) for path in group.moves.values())
            is_named = conflict is not None and name in conflict.flows
            return not is_named, -waiting, -self._trials.flows[name].demand

        return sorted((name for name, path in group.moves.items() if path), key=rank)

    def _distances(self, position: _Position, group: Group) -> tuple[int, int]:
        """Two measures of what is still to do: the room that is lacking, and the shortcuts."""
        at, left, delay = position.at, self._left(position, group.moves), self._paths.delay
        lacking = sum(sum(each.contested.values()) for each in self._trials.groups(at, left))
        return lacking, sum(max(delay(at[name]) - delay(path), 0) for name, path in left.items())

    def _is_nearer(self, child: _Position, parent: _Position, group: Group) -> bool:
        return self._distances(child, group) < self._distances(parent, group)

    def _nearest(self, positions: list[_Position], group: Group, most: int) -> list[_Position]:
        distances = [self._distances(position, group) for position in positions]
        by_room = sorted(range(len(positions)), key=lambda place: distances[place])
        by_delay = sorted(by_room, key=lambda place: distances[place][1])
        return [positions[place] for place in dict.fromkeys(chain(by_room[:most], by_delay[:most]))]
