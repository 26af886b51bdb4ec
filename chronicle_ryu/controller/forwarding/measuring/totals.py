"""What each flow has sent: the count of its first rule, with those of the fragments it carries."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

from chronicle_ryu.controller.forwarding import rules
from chronicle_ryu.controller.forwarding.companions.fragments import is_for_fragments
from chronicle_ryu.controller.forwarding.rules import Slot
from chronicle_ryu.openflow.messages import NO_COUNT, CountedRule


class Totals:
    """Adds up one switch's counters. A rule for fragments may pass from one flow to another."""

    def __init__(self) -> None:
        self._last_octets: dict[Slot, int] = {}  # of each rule for fragments
        self._carried = Counter[str]()  # the bytes of fragments, while each flow has carried them

    def of(
        self, reading: Iterable[CountedRule], names: Mapping[Slot, str], *, whole: bool
    ) -> list[CountedRule]:
        """Each flow's own rule, its count raised by that of the fragments.

        What a `whole` reading lacks is forgotten.
        """
        before = self._last_octets
        self._last_octets = {} if whole else before
        own = []
        for counted in reading:
            name = names.get(at := rules.slot(counted.rule), "")
            if is_for_fragments(counted.rule):
                self._carried[name] += max(counted.octets - before.get(at, 0), 0)
                self._last_octets[at] = counted.octets
            else:
                own.append((name, counted))
        if whole:
            self._carried &= Counter({name: self._carried[name] for name, _ in own})
        return [
            replace(counted, octets=counted.octets + self._carried[name])
            if name in self._carried and counted.octets != NO_COUNT
            else counted
            for name, counted in own
        ]
