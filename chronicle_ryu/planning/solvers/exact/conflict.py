"""Why a problem has no solution, and how much capacity would give it one."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain
from typing import TypeVar

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.plan import Conflict
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.problem import Board, Schedule, TimingProblem
from chronicle_ryu.planning.solvers.bounds import overtakes_itself
from chronicle_ryu.planning.solvers.bounds.walks import NEVER
from chronicle_ryu.planning.solvers.exact.encoding import Encoding
from chronicle_ryu.planning.solvers.exact.prover import LimitResult, Prover, at_once, revised
from chronicle_ryu.planning.solvers.exact.relaxation import Relaxation
from chronicle_ryu.planning.traffic.blocks import Route

_T = TypeVar("_T")


def explain(problem: TimingProblem, deadline: float, *, with_capacity: bool = True) -> Conflict:
    """For a problem that has been refuted. More time gives a smaller conflict and less capacity."""
    routes, links = _core(problem, clock.after_share(deadline, 0.5) if with_capacity else deadline)
    names = tuple(route.flow.name for route in routes)
    return Conflict(
        names, tuple(links), _extra_capacity(problem, deadline) if with_capacity else {}
    )


def _core(problem: TimingProblem, deadline: float) -> tuple[Sequence[Route], Sequence[LinkId]]:
    """Flows that overload one of some links, or loop, even with all other flows gone."""
    routes: Sequence[Route] = problem.routes
    routes = [route for route in routes if overtakes_itself(route, problem)][:1] or routes
    links: Sequence[LinkId] = list(problem.room)

    def refute(routes: Sequence[Route], links: Sequence[LinkId], part: float) -> Relaxation | None:
        room = dict.fromkeys(problem.room, NEVER) | {link: problem.room[link] for link in links}
        board = Board(clock.after_share(deadline, part))
        prover = Prover(replace(problem, routes=tuple(routes), room=room), board)
        outcome = prover.settle(prover.relaxation.scale.horizon, NEVER)
        return prover.relaxation if outcome is LimitResult.IMPOSSIBLE else None

    if proof := refute(routes, links, 0.8):
        needed = {walk.route for walk in chain(proof.loops, *proof.links.values())}
        routes, links = [route for route in routes if route in needed], list(proof.links)
    links = _shrink(links, lambda fewer: bool(refute(routes, fewer, 0.2)), deadline)
    routes = sorted(routes, key=lambda route: route.flow.demand)
    kept = set(_shrink(routes, lambda fewer: bool(refute(fewer, links, 0.2)), deadline))
    used = {link for route in kept for link in route.flow.old.links + route.flow.new.links}
    return [r for r in problem.routes if r in kept], [link for link in links if link in used]


def _shrink(
    items: Sequence[_T], conflicts: Callable[[Sequence[_T]], bool], deadline: float
) -> Sequence[_T]:
    """Drop halves, then quarters, and at last single items, while the rest still conflict."""
    size = len(items)
    while size > 1:
        size, start = (size + 1) // 2, 0
        while start < len(items) and clock.now() < deadline:
            fewer = [*items[:start], *items[start + size :]]
            if conflicts(fewer):
                items = fewer
            else:
                start += size
    return items


def _extra_capacity(problem: TimingProblem, deadline: float) -> dict[LinkId, int]:
    """The peak overloads of the best schedule without loops that is found: they would do."""
    relaxation = Relaxation(problem, lambda: clock.now() >= deadline)
    draft: Schedule = at_once(problem)
    best: dict[LinkId, int] | None = None
    least = 0  # no smaller total would do
    while (failures := relaxation.check(draft)) is not None:
        extra = {overload.link: overload.peak for overload in failures.overloads}
        if not failures.loops and (best is None or sum(extra.values()) < sum(best.values())):
            best = extra
        if best is not None and sum(best.values()) <= least:
            break
        relaxation.tighten(draft, failures)
        encoding = Encoding(relaxation, relaxation.scale.horizon, elastic=True)
        encoding.model.minimize(sum(encoding.extra.values()))
        answer = encoding.solve(draft, max(deadline - clock.now(), 0) / 4, 0, 1)
        if answer.flips is None:
            break
        draft = revised(draft, answer.flips)
        if answer.proven:
            least = answer.cost
    return best or {}
