"""The steps that plan one stage: every flow goes straight from its old path to its new one.

`planner` says in which order they are taken. Each offers what it finds to a shortlist, where the
verifier judges it. Only a problem that every safe plan solves can bound the makespan or refute.
"""

import math
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, replace
from functools import cached_property

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import SECOND
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.batches import Batches
from chronicle_ryu.planning.problem import Board, Schedule, TimingProblem, from_zero, makespan
from chronicle_ryu.planning.retiming import dead_links, pacing
from chronicle_ryu.planning.retiming.spacing import Spaced, space
from chronicle_ryu.planning.shortlist import FAR_LONGER, Shortlist
from chronicle_ryu.planning.solvers import auto, paper
from chronicle_ryu.planning.solvers.bounds import buffers, quick_bound
from chronicle_ryu.planning.traffic.blocks import Route, flips_race
from chronicle_ryu.planning.updates import Judged, judge, judging_time
from chronicle_ryu.planning.verify.arrival_windows import possible_strays
from chronicle_ryu.planning.verify.inexact_load import has_inexact_delays, is_uncertain
from chronicle_ryu.planning.verify.violations import ViolationKind

ALGORITHMS = {"auto": auto.solve, "paper": paper.solve, "exact": auto.solve_exactly}

_BATCHES = (1, 2, 4, 8)  # for the flows that have the same two paths
_MANY_FLIPS = 200
_SLOW_TO_BOUND = 50  # flips
_TOO_MANY_FLIPS = 1500  # for the descent to gain anything within its time
_BRIEF, _BRIEF_PER_FLIP = 0.15, 0.003  # seconds for a search that others will follow
_MOST_CROSSINGS = 8  # of the longest path, for a plan that loses packets anyway
_NEAR_ENOUGH = 0.05  # of the bound
_NO_QUEUES = 0.2  # the share of its time that a verdict takes if it has no queues to bound
_GRACE = 0.5  # seconds for retiming a schedule that came late


@dataclass(frozen=True)
class SearchOptions:
    """How to search."""

    algorithm: str = "auto"
    seed: int = 0
    watch: Callable[[Board], object] | None = None
    hasty: bool = False  # any safe plan will do, and need not be the shortest
    awaited: bool = False  # the flips wait for the search, so it must win back its own time


class StageSearch:
    """One goal-free scenario, and all that is known so far of its plans."""

    def __init__(self, scenario: Scenario, options: SearchOptions, deadline: float) -> None:
        self.scenario, self.options, self.deadline = scenario, options, deadline
        self._began = clock.now()
        self.problem = TimingProblem.of(scenario)
        self.proof = Board(deadline)  # its bound and its refutation hold for every plan
        # Paces only forbid schedules, so they are left out until `keep_paces`.
        self.found = Shortlist(replace(scenario, timing=replace(scenario.timing, paces={})))
        self.waits = buffers.longest_waits(scenario, self.problem)
        self.uncertain = is_uncertain(scenario)
        self.overflowing: tuple[LinkId, ...] = ()  # if an exact run is what refuted it
        flips = sum(len(route.blocks) for route in self.problem.routes)
        self._large, self._brief = flips > _MANY_FLIPS, _BRIEF + _BRIEF_PER_FLIP * flips
        self._slow_to_bound = bool(self.waits) and flips > _SLOW_TO_BOUND
        self._huge = flips > _TOO_MANY_FLIPS
        self._critical: tuple[Route, ...] = ()  # the flows that kept a search from a shorter plan
        self._nearest: Schedule | None = None  # of the last search that failed; it has no verdict
        self._needs_queues = False  # proven, even with no error

    @cached_property
    def relaxed(self) -> TimingProblem:
        return buffers.relaxed(self.scenario, self.problem, self.waits)

    @property
    def searches_first(self) -> bool:
        """Whether a proof on all the flows would take as long as the search that makes it idle."""
        return (self._huge and self.uncertain) or (self._slow_to_bound and self.options.awaited)

    @property
    def is_open(self) -> bool:
        """Whether there is neither a safe plan nor a proof that there is none."""
        return not (self.found.safe or self.proof.refuted)

    @property
    def is_good_enough(self) -> bool:
        """Whether the flips wait for a safe plan that one more search is too slow to improve.

        That search is taken to last as long as all that came before it.
        """
        return clock.now() - self._began >= self._most_to_win

    def run_the_papers_algorithm(self) -> None:
        """The paper assumes perfect switches. Its schedule is judged, but gets no help."""
        self.found = Shortlist(self.scenario)
        board = self._run(self.problem, self.deadline)
        self.proof.deadlock = board.deadlock if board.best is None else None
        if board.best is not None:
            self.found.offer(board.best)

    def search_without_queues(self) -> None:
        if self.uncertain:
            self._move_in_batches()
            if not self.is_good_enough:
                self._search_with_errors()
            if self.is_good_enough or (
                self.found.queue_free and (self._large or self.options.hasty)
            ):
                return
            if self._huge and self.found.safe:  # a second search would double the time
                return
        # With no room for errors, flows can share a bundle or swap. Spacing then makes some room.
        if self.waits:
            board = self._search_briefly(self.problem)
        else:
            good_enough = self._soon() if self.uncertain or self.options.hasty else math.inf
            deadline = min(good_enough, self.deadline) if self.found.queue_free else self.deadline
            board = self._run(self.problem, deadline, good_enough)
            self._learn(board)
        self._needs_queues = board.refuted
        spaced = self._offer(board)
        if self.is_good_enough:
            return
        if spaced and (spaced.bundled or spaced.swaps) and not (self._large and self.found.safe):
            self._search_with_errors(spaced.bundled)
            self._search_round_swaps(spaced)

    def search_with_short_overlaps(self) -> None:
        """Let each overlap last as long as its link takes to send a part of its buffer.

        That is for flows too many for the descent, and for a safe plan that may be far too long.
        """
        if not self.waits or not (self.is_open if self._large else self._may_be_far_too_long):
            return
        for part in (2, 1, 8):
            guards = {link: -(wait // part) for link, wait in self.waits.items()}
            self._offer(self._search_briefly(replace(self._with_errors, guards=guards)))
            if self.found.safe or clock.now() >= self.deadline:
                return

    def keep_paces(self) -> None:
        if self.found.scenario.timing.paces == self.scenario.timing.paces:
            return
        best, self.found = self.found.best, Shortlist(self.scenario)
        if best is None or self.found.offer(best.schedule).verdict.safe or not best.verdict.safe:
            return
        deadline = max(self.deadline, clock.now() + _GRACE)
        paced = pacing.retime(self.scenario, self.problem, best.schedule, deadline)
        if paced is None:  # an order with no swap in it leaves every flip free to wait
            gap = max(pace.gap for pace in self.scenario.timing.paces.values())
            guarded = replace(self.problem, guards=dict.fromkeys(self.problem.room, gap))
            if loose := self._run(guarded, clock.after_share(deadline, 0.5), self._soon()).best:
                paced = pacing.retime(self.scenario, self.problem, loose, deadline)
        if paced is not None:
            self.found.offer(paced)

    def search_with_buffers(self) -> None:
        """Shift flips from the nearest schedule, until the queues fit their buffers."""
        until = clock.after_share(self.deadline, 0.6)
        if not (self.waits and self.is_open and clock.now() < until) or self._huge:
            return
        from chronicle_ryu.planning.solvers import buffered

        def is_over() -> bool:
            return clock.now() >= until

        start = self.found.best and self.found.best.schedule
        self.found.add(buffered.search(self.scenario, self.problem, is_over, self._seed, start))

    def prove_quickly(self) -> None:
        """Bound the makespan or refute, by propagation or by one exact run."""
        if self.waits or self.uncertain:
            self.overflowing = buffers.only_flip_overflows(self.scenario, self.problem)
            quick_bound(self._worth_bounding(), board := Board(min(self._soon(), self.deadline)))
            self._learn(board)
            self.proof.refuted |= bool(self.overflowing)

    def search_to_the_end(self) -> None:
        """With the solver, for a proof; and then for what the brief searches may have missed."""
        if self.is_open and self.waits:
            self._learn(self._run(self.relaxed, clock.after_share(self.deadline, 0.5), 0))
        if self.is_open and (self.waits or self.uncertain) and not self._needs_queues:
            board = self._run(self._with_errors, self.deadline, self._soon())
            if board.best is not None:
                self._offer(board)

    def least_loss(self, deadline: float) -> Judged:
        from chronicle_ryu.planning.solvers import buffered, search

        # A search for a safe plan may draw a schedule out over minutes, for next to no gain.
        crossing_time = max((route.longest for route in self.problem.routes), default=0)
        known = filter(None, (self.found.best and self.found.best.schedule, self._nearest))
        start = next((s for s in known if makespan(s) <= _MOST_CROSSINGS * crossing_time), None)
        if self._large:  # the descent is too slow to go far
            board = Board(clock.after_share(deadline, 0.6))
            if start is not None and (excess := self.problem.excess(start)) is not None:
                board.offer_overloaded(start, sum(excess.values()))
            search.least_overload(self.problem, board, self._seed)
            start = board.best or board.nearest
            if self._huge and start is not None:
                return self._paced(self.found.offer(start), deadline)
        least = buffered.least_loss(
            self.scenario, self.problem, lambda: clock.now() >= deadline, self._seed, start
        )
        return self._paced(least, deadline)

    def _paced(self, least: Judged, deadline: float) -> Judged:
        if not pacing.is_kept(self.scenario, least.schedule):
            deadline = max(deadline, clock.now() + _GRACE)
            if paced := pacing.retime(
                self.scenario, self.problem, least.schedule, deadline, allow_overload=True
            ):
                return judge(self.scenario, paced)
        return least

    def _worth_bounding(self) -> TimingProblem:
        """With a plan in hand, the few flows that kept it long give most of the bound."""
        if not self.found.safe:
            return self.relaxed
        few = replace(self.problem, routes=self._critical)
        return buffers.relaxed(self.scenario, few, self.waits)

    @property
    def _most_to_win(self) -> float:
        """The seconds that a search could save flips which wait for a plan that is already safe."""
        if not (self.options.awaited and (best := self.found.best) and best.verdict.safe):
            return math.inf
        return (makespan(best.schedule) - self.proof.bound) / SECOND

    @property
    def _seed(self) -> int:
        return self.options.seed

    @property
    def _may_be_far_too_long(self) -> bool:
        best = self.found.best
        if best is None or not best.verdict.safe or self.options.hasty or self.is_good_enough:
            return False
        return makespan(best.schedule) > 2 * self.proof.bound + FAR_LONGER

    @cached_property
    def _with_errors(self) -> TimingProblem:
        def may_stray(route: Route, flips: Mapping[str, int]) -> bool:
            if route.crosses:
                return any(possible_strays(self.scenario, route, flips, {}))
            return flips_race(route, flips, 2 * max(problem.errors[route].values()))

        # A few flows are spaced out afterwards, which keeps them from straying.
        problem = self.problem.with_errors(self.scenario)
        return replace(problem, may_stray=may_stray) if self._large else problem

    def _soon(self) -> float:
        return clock.now() + min(self._brief, self._most_to_win)

    def _move_in_batches(self) -> None:
        """Plan for a few large flows, each of which stands for many with the same two paths.

        One batch for each pair of paths is the quickest. Smaller ones need less of a buffer.
        """
        for parts in _BATCHES if self.waits else _BATCHES[:1]:
            batches = Batches(self.scenario, self.problem, parts)
            if not batches.are_few or self.found.safe:
                return
            stage = StageSearch(batches.scenario, self.options, min(self._soon(), self.deadline))
            if parts == 1:
                stage.search_without_queues()
            else:
                stage.search_with_buffers()
            if (best := stage.found.best) and (best.verdict.safe or parts == 1):
                self.found.offer(batches.for_each_flow(best.schedule))

    def _search_with_errors(self, except_on: Set[LinkId] = frozenset()) -> bool:
        """Whether there is a schedule with room for every error, but on the links given."""
        problem = self._with_errors
        if except_on:
            errors = {
                route: {link: error for link, error in each.items() if link not in except_on}
                for route, each in problem.errors.items()
            }
            problem = replace(problem, errors=errors)
        board = self._search_briefly(problem)
        if board.best is None:
            return False
        self._critical = board.critical
        # Spacing out many flows is slow, and with room for every error they seldom need it. With
        # inexact delays they do: a flow may then overtake itself where the search saw no shortcut.
        likely_safe = self._large and not except_on and not has_inexact_delays(self.scenario)
        if not (likely_safe and self._is_queue_free(board.best)):
            self._offer(board)
        return True

    def _is_queue_free(self, schedule: Schedule) -> bool:
        verdict = self.found.offer(schedule).verdict
        return verdict.safe and not verdict.queues

    def _search_round_swaps(self, spaced: Spaced) -> None:
        """Leave errors out at the swaps alone. Then put them back at each swap that can do so."""
        tight = spaced.bundled.union(*spaced.swaps)
        if spaced.swaps and not self.found.queue_free:
            self._search_with_errors(tight)
        until = self._soon()
        for swap in spaced.swaps if len(spaced.swaps) > 1 or spaced.bundled else ():
            if self.found.queue_free or clock.now() > until:
                return
            if self._search_with_errors(tight - swap):
                tight -= swap

    def _search_briefly(self, problem: TimingProblem) -> Board:
        """Many flows get longer to find a first schedule, since no other step is likelier to."""
        deadline, soon = clock.after_share(self.deadline, 0.7), self._soon()
        deadline = deadline if self._large else min(deadline, soon)
        return self._run(problem, deadline, 0 if self.options.hasty else soon, briefly=True)

    def _run(
        self,
        problem: TimingProblem,
        deadline: float,
        good_enough: float = math.inf,
        briefly: bool = False,
    ) -> Board:
        """Run the algorithm. Flows whose old path is dead then flip as early as they can."""
        algorithm = self.options.algorithm
        solve = auto.search_briefly if briefly and algorithm == "auto" else ALGORITHMS[algorithm]
        broken = [r for r in problem.routes if r.broken and algorithm != "paper"]
        if broken:
            good_enough = min(good_enough, clock.after_share(deadline, 0.5))
        if self._huge:  # the verdict must fit into the time limit too
            good_enough = min(
                good_enough, self.deadline - _NO_QUEUES * judging_time(problem.routes)
            )
        board = Board(deadline, good_enough)
        if self._huge and problem.errors:  # no schedule for these can be proven the shortest
            board.tolerance = _NEAR_ENOUGH
        if self._huge and clock.now() >= deadline:  # even setting a search up is slow
            return board
        board.awaited = self.options.awaited
        if self.options.watch:
            self.options.watch(board)
        solve(problem, board, self._seed)
        if broken and board.best is not None:
            board.best = dead_links.hasten(problem, from_zero(board.best), broken, deadline)
            if dead_links.outage(board.best):
                urgent = Board(deadline, good_enough)
                solve(replace(problem, urgent=frozenset(broken)), urgent, self._seed)
                board.best = urgent.best or board.best
            board.makespan = makespan(board.best)
        return board

    def _learn(self, board: Board) -> None:
        self.proof.raise_bound(board.bound)
        self.proof.refuted |= board.refuted

    def _offer(self, board: Board) -> Spaced | None:
        """Offer the board's schedule. If errors put it at risk, offer it spaced out as well."""
        if board.best is None:
            self._nearest = board.nearest or self._nearest
            # A verdict on many flows and many queues is slow, so it is not spent on a failure.
            if board.nearest is not None and self.found.best is None and not self._large:
                self.found.offer(board.nearest)
            return None
        scenario, schedule = self.found.scenario, board.best
        # A verdict on many flows is slow once there is a queue, so those are spaced out first.
        if not (self.uncertain and self._large):
            verdict = self.found.offer(schedule).verdict
            if not self.uncertain or (verdict.safe and not verdict.queues):
                return None
        deadline = max(self.deadline, clock.now()) + _GRACE
        if (spaced := space(scenario, self.problem, schedule, {}, deadline)) is None:
            self.found.offer(schedule)
            return None
        verdict = self.found.offer(spaced.schedule).verdict
        if verdict.queues and any(fault.kind is ViolationKind.LOOP for fault in verdict.faults):
            # The queues that remain hold packets up, and the margins must allow for that too.
            waits = {queue.link: self.waits.get(queue.link, 0) for queue in verdict.queues}
            if wider := space(scenario, self.problem, schedule, waits, deadline):
                self.found.offer(wider.schedule)
        return spaced
