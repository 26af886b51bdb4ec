"""Finding each link's MTU, from probes padded to the size in question.

A large probe counts as lost only if a small one that was sent after it arrives, and a size as too
large only after several such losses in a row. No switch says when an MTU changes, so the size that
was found is tried again every few seconds, and now and then one byte more.

A full queue also drops large probes and passes small ones. So a smaller MTU is believed only once
a probe of that size has arrived where one of a byte more, sent just before it, was lost.
"""

import logging
from dataclasses import dataclass

from chronicle_ryu.model.network import LinkId
from chronicle_ryu.model.units import MILLISECOND, SECOND

log = logging.getLogger(__name__)

USUAL, SMALLEST, LARGEST = 1500, 128, 9000  # a link that passes the largest is taken to have it

_LOSSES = 3
_CHECK_INTERVAL = 4 * SECOND
_CHECKS_PER_TRY_FOR_MORE = 5
_RETRY_GAP = 10 * MILLISECOND


@dataclass
class MtuSearch:
    """What is known of one link's MTU, and which size to try next."""

    link: LinkId
    due: int  # when to send the next size
    mtu: int | None = None
    passes: int = SMALLEST  # the largest size that is known to, in this search
    fails: int = LARGEST + 1
    trying: int = USUAL
    searching: bool = True
    sent_at: int | None = None  # of the try whose outcome is awaited
    _confirming: bool = False  # that `passes` is the MTU
    _losses: int = 0
    _checks: int = 0

    @property
    def is_shrinking(self) -> bool:
        """Whether the MTU may turn out to be less than it was, or than is usual."""
        return self.searching and self.fails <= (self.mtu or USUAL)

    def send(self, now: int) -> list[int]:
        """The sizes of the probes to send now, in order."""
        self.sent_at, self.due = now, now + _CHECK_INTERVAL  # should neither arrive
        if self._confirming:
            return [self.trying, self.passes, SMALLEST]
        return [self.trying, SMALLEST]

    def heard(self, size: int, sent_at: int, now: int) -> None:
        if sent_at != self.sent_at:
            return
        self.sent_at, self.due = None, now + _RETRY_GAP
        if self._confirming and size < self.passes:  # what passed before does not now
            self._start_search()
            self.trying, self.due = self.mtu or USUAL, now + _CHECK_INTERVAL
            return
        if size != self.trying:
            self._losses += 1
            if self._losses < _LOSSES:
                return
        self._losses = 0
        self._conclude(size == self.trying, now)

    def _start_search(self) -> None:
        self.searching, self.passes, self.fails = True, SMALLEST, LARGEST + 1
        self._confirming, self._losses = False, 0

    def _conclude(self, passed: bool, now: int) -> None:
        if not self.searching:
            if passed == (self.trying == self.mtu):
                self._rest(now)
                return
            self._start_search()
        elif self._confirming and passed:
            self._start_search()
        if passed:
            self.passes = self.trying
        else:
            self.fails = self.trying
        if self.fails - self.passes > 1:
            likely = (USUAL, USUAL + 1, LARGEST, *((self.mtu - 1,) if self.mtu else ()))
            open_sizes = (size for size in likely if self.passes < size < self.fails)
            self.trying = next(open_sizes, (self.passes + self.fails) // 2)
            return
        if self.is_shrinking and not self._confirming:
            self._confirming, self.trying = True, self.fails
            return
        if self.mtu not in (None, self.passes) or self.passes < USUAL:
            log.info("link %s has an MTU of %d", self.link, self.passes)
        self.mtu, self.searching, self._confirming = self.passes, False, False
        self._rest(now)

    def _rest(self, now: int) -> None:
        assert self.mtu is not None
        self._checks += 1
        more = self._checks % _CHECKS_PER_TRY_FOR_MORE == 0 and self.mtu < LARGEST
        self.trying, self.due = self.mtu + more, now + _CHECK_INTERVAL
