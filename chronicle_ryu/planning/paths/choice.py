"""Which flows move: those that must, then as few others as will make room.

Flows that miss a goal are routed first, largest first, and refused if a cut is too small for them.
Each link that is then over its limit is relieved. Last, each flow that need not have moved is put
back, and twins are brought onto mirrored paths.

For the lowest peak, the limits then fall a step at a time. Many flows are first spread in bulk.
"""

from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from chronicle_ryu.model.goals import LOWEST, Utilisation
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.path_checks import breaches
from chronicle_ryu.model.scenario import Scenario
from chronicle_ryu.model.units import format_list
from chronicle_ryu.planning import clock
from chronicle_ryu.planning.paths import refusals
from chronicle_ryu.planning.paths.cuts import Cuts
from chronicle_ryu.planning.paths.graph import OutOfTime
from chronicle_ryu.planning.paths.placement import Limits, Placement
from chronicle_ryu.planning.paths.relaxation import lower_bound
from chronicle_ryu.planning.paths.relief import Relief
from chronicle_ryu.planning.paths.twins import mirror_twins

_STRICT_ATTEMPTS = 2  # in these, other flows make room before a disfavoured place is taken
_PUSHES = 200  # before a goal is given up
_MANY_TO_PLACE = 100  # flows, from which on a cut is quicker to find than their paths
_PUSHES_TO_LOWER = 12
_STEP = Fraction(49, 50)  # each round of lowering takes at least 2% off the peak,
_WORTH = Fraction(1, 50)  # and is worth moving this share of the flows,
_ALWAYS_WORTH = 4  # or this many
_MANY = 1000  # flows, from which on they are spread in bulk
_SPREADING, _BOUNDING = 0.75, 0.6  # shares of the time that is left
_LEAST_BOUNDING = 0.3  # seconds


def choose_paths(scenario: Scenario, deadline: float, attempt: int = 0) -> Scenario:
    """The scenario with paths in place of its goals. `deadline` is by `clock.now`.

    Each further attempt keeps further from tight links, and shuns the paths that may have made the
    earlier ones impossible to schedule."""
    if not scenario.goals:
        return scenario
    network = scenario.network
    if network.disfavoured and attempt < _STRICT_ATTEMPTS:
        closed = {**dict.fromkeys(network.disfavoured, "is avoided"), **network.closed}
        strict = replace(scenario, network=replace(network, closed=closed, disfavoured=frozenset()))
        with suppress(refusals.NoPaths):
            routed = _choose(strict, network, clock.after_share(deadline, 0.6), attempt)
            return replace(routed, network=network)
    return _choose(scenario, network, deadline, attempt)


def _choose(scenario: Scenario, network: Network, deadline: float, attempt: int) -> Scenario:
    """The scenario may close more places than `network` does, for which the bound must hold."""
    try:
        choice = _Choice(scenario, network, deadline)
        choice.make()
        for _ in range(attempt):
            choice.make_another()
    except OutOfTime:
        reason = "time ran out while choosing paths. Allow more, or state some paths yourself."
        raise refusals.NoPaths(reason, proven=False) from None
    warnings = (*scenario.warnings, *choice.warnings())
    routed = scenario.with_paths(choice.placement.chosen())
    return replace(routed, warnings=warnings, utilisation=choice.utilisation())


class _Choice:
    def __init__(self, scenario: Scenario, network: Network, deadline: float) -> None:
        self.placement = Placement(scenario, deadline)
        self._network = network
        self._bound: Fraction | None = None
        self._goals = scenario.goals
        self._start = dict(self.placement.paths)
        self._relief = Relief(self.placement)
        self._cut_short = False
        self._must = {
            flow.name: None
            for flow in sorted(scenario.flows, key=lambda flow: -flow.demand)
            if flow.new.is_open or any(breaches(flow, flow.new, scenario))
        }

    def make(self) -> None:
        placement, share = self.placement, self._goals.max_utilisation
        limits = self._limits(share or Fraction(1))
        cuts = Cuts(placement, limits, everywhere=bool(share))
        are_many = len(self._must) >= _MANY_TO_PLACE
        if are_many:
            self._refuse_if_too_small(cuts, limits)
        self._place(limits)
        if not are_many and self._relief.over(limits, bool(share)):
            self._refuse_if_too_small(cuts, limits)
        if not self._relief.relieve(limits, _PUSHES, everywhere=bool(share)):
            link = self._relief.over(limits, bool(share))[0]
            raise refusals.no_room(placement, cuts.across([link], self._must), limits)
        if share == LOWEST:
            self._lower()
        else:
            self._relief.put_back(self._must, limits, everywhere=bool(share))
        if any(flow.twin for flow in placement.flows.values()):
            self._mirror_twins(limits)

    def _refuse_if_too_small(self, cuts: Cuts, limits: Limits) -> None:
        if cut := cuts.too_small_for(self._must):
            raise refusals.too_small(self.placement, cut, limits)

    def _mirror_twins(self, limits: Limits) -> None:
        """After a failure to schedule, no flow is moved merely to follow its twin."""
        placement, last = self.placement, dict(self.placement.paths)
        if self._goals.max_utilisation == LOWEST:
            limits = self._limits(min(self._peak(), Fraction(1)))
        try:
            mirror_twins(placement, limits, move_others=placement.caution == 1)
        except OutOfTime:
            placement.restore(last)

    def make_another(self) -> None:
        placement = self.placement
        last, chosen = dict(placement.paths), placement.chosen()
        for name in [name for name in chosen if placement.tight_links(name)] or chosen:
            placement.shunned[name].add(chosen[name])
        placement.caution *= 3
        try:
            self.make()
        except refusals.NoPaths:
            placement.restore(last)
        for name in placement.chosen():
            for link in placement.tight_links(name):
                if link in placement.flows[name].old.links:
                    self._clear_for_overlap(name, link)

    def _clear_for_overlap(self, name: str, link: LinkId) -> None:
        """After a shortcut the link carries the flow twice for a while, so others must leave."""
        placement, share = self.placement, self._goals.max_utilisation
        last, limits = dict(placement.paths), self._limits(share or Fraction(1))
        room = min(limits[link], placement.capacity[link] - placement.flows[name].demand)
        cleared = self._relief.unload(link, {**limits, link: room}, keep=name)
        if not cleared or self._relief.over(limits, bool(share)):
            placement.restore(last)

    def _limits(self, share: Fraction) -> Limits:
        parts, whole = share.as_integer_ratio()
        return {link: full * parts // whole for link, full in self.placement.capacity.items()}

    def _place(self, limits: Limits) -> None:
        """Start afresh, and route the flows that must move."""
        placement = self.placement
        order = list(self._must)
        for _ in range(len(order) + 1):
            placement.restore(self._start)
            for name in order:
                placement.lift(name)
            stuck = next((name for name in order if not self._seat(name, limits)), None)
            if stuck is None:
                return
            if stuck == order[0]:
                break
            order.remove(stuck)  # a flow with an overlapping match may have taken its only way
            order.insert(0, stuck)
        placement.restore(self._start)
        raise refusals.no_path(placement, order[0], limits)

    def _seat(self, name: str, limits: Limits) -> bool:
        placement = self.placement
        if name not in placement.movable:
            return False
        path = placement.route(name, limits) or placement.route(name, limits, {})
        if path:
            placement.put(name, path)
        return bool(path)

    def _peak(self) -> Fraction:
        loads, capacity = self.placement.load, self.placement.capacity
        top = max(loads, key=lambda link: loads[link] / capacity[link], default=None)
        return Fraction(loads[top], capacity[top]) if top else Fraction(0)

    def _lower(self) -> None:
        """Take the peak down a step at a time, while a step is worth the flows that it moves."""
        placement = self.placement
        if len(placement.movable) >= _MANY:
            self._spread()
            self._lower_bound()
        best, peak, moved = dict(placement.paths), self._peak(), len(placement.chosen())
        try:
            while peak and peak * _STEP >= (self._bound or 0):
                if not self._relief.relieve(
                    self._limits(peak * _STEP), _PUSHES_TO_LOWER, everywhere=True
                ):
                    break
                before, peak = peak, self._peak()
                if peak > 1 and self._relief.over(placement.capacity, everywhere=False):
                    continue  # not yet an end state that may be planned
                optional = (name for name in placement.chosen() if name not in self._must)
                if placement.caution > 1 and any(map(placement.tight_links, optional)):
                    continue  # a lower peak is not worth another failure to schedule
                now = len(placement.chosen())
                if not self._is_worth(before, peak, now - moved):
                    break
                best, moved = dict(placement.paths), now
        except OutOfTime:
            self._cut_short = True
        placement.restore(best)
        limits = self._limits(min(self._peak(), Fraction(1)))
        self._relief.put_back(self._must, limits, everywhere=True)

    def _spread(self) -> None:
        from chronicle_ryu.planning.paths.spreading import Spreading  # NumPy is slow to load

        placement, spreading = self.placement, Spreading(self.placement)
        before, moved = self._peak(), 0
        for peak, now in spreading.peaks(clock.after_share(placement.deadline, _SPREADING)):
            if self._is_worth(before, Fraction(peak), now - moved):
                before, moved = Fraction(peak), now
                spreading.keep()
        last = dict(placement.paths)
        placement.restore(spread := spreading.kept())
        if placement.caution > 1:  # a later move may have made a link tight for an earlier one
            placement.restore({name: last[name] for name in spread if placement.tight_links(name)})
        if self._relief.over(
            placement.capacity, everywhere=False
        ):  # not an end state that may be planned
            placement.restore(last)

    def _is_worth(self, before: Fraction, after: Fraction, moves: int) -> bool:
        """Whether this fall of the peak is worth so many moves. An overload is worth any."""
        worth = max(_ALWAYS_WORTH, int(_WORTH * len(self.placement.flows)))
        return before > 1 or moves <= worth * (1 - after / before) / (1 - _STEP)

    def _lower_bound(self) -> Fraction:
        if self._bound is None:
            share = clock.after_share(self.placement.deadline, _BOUNDING)
            deadline = max(share, clock.now() + _LEAST_BOUNDING)
            self._bound = lower_bound(self.placement, self._network, deadline)
        return self._bound

    def utilisation(self) -> Utilisation | None:
        if self._goals.max_utilisation != LOWEST:
            return None
        return Utilisation(self._peak(), self._lower_bound())

    def warnings(self) -> list[str]:
        found = []
        flows = self.placement.flows.values()
        for place in self._goals.drain:
            ends = [
                f.name for f in flows if f.new and place in (f.new.switches[0], f.new.switches[-1])
            ]
            if ends:
                found.append(
                    f"{place} is drained of passing traffic only. These flows start or end there, "
                    f"and still use it: {format_list(ends)}."
                )
        if self._cut_short:
            found.append(
                "time ran out while lowering the utilisation. More time may lower it further."
            )
        elif self._goals.max_utilisation == LOWEST and not self.placement.chosen():
            found.append(
                f"the highest utilisation stays at {float(self._peak()):.1%}: no move was found "
                "that lowers it enough to be worth making."
            )
        return found
