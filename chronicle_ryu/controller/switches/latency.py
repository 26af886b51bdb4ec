"""When a switch's flips reach its packets: how long after a commit's time, and how surely.

Two things lie between the two. The commit runs a little late, which its reply shows. Then a switch
that caches flows brings them up to date one by one, which no reply shows: each flip lands somewhere
in the *revalidation time* that the switch reports with its clock.
"""

from collections import deque
from statistics import median_low

from chronicle_ryu.model.units import MILLISECOND, SECOND

_COMMITS_KEPT = 256  # the next is worse than all but one less than once in a hundred times
_REMEMBERED = 300 * SECOND
_STAMPS_NEEDED = 5
_LONE_STALL_KEPT = 16  # commits, after which the very worst no longer counts
# What held a commit up may do so again between its stamp and the packets.
_LONGEST_SECOND_WAIT = 10 * MILLISECOND


class FlipLatency:
    """What one switch's recent commits and its flow cache say about its next flip."""

    def __init__(self) -> None:
        self.revalidation = 0  # the longest that packets may follow an old rule after a commit
        self._commits: deque[tuple[int, int, bool]] = deque(maxlen=_COMMITS_KEPT)

    @property
    def spread(self) -> int:
        """How far to either side of the latency the cache may put a flip."""
        return self.revalidation // 2

    def add_commit(self, now: int, lateness: int, *, stamped: bool) -> None:
        """`stamped` means that the switch said when it ran. Else the reply's arrival told."""
        self._commits.append((now, lateness, stamped))

    def latency(self, now: int) -> int:
        """From a commit's time to the middle of the span in which its flips land."""
        return self._usual_lateness(now) + self.spread

    def error(self, accuracy: int, now: int, *, shifted: bool = True) -> int:
        """How far from its time a flip may land: as the switch claims, or worse as it has shown.

        `shifted` is whether commits are sent early by `latency`.
        """
        usual = self._usual_lateness(now) if shifted else 0
        strays = [
            abs(late - usual) + (min(abs(late - usual), _LONGEST_SECOND_WAIT) if stamped else 0)
            for at, late, stamped in self._commits
            if now - at < _REMEMBERED
        ]
        but_the_worst = sorted(strays)[:-1]
        return max([accuracy, *strays[-_LONE_STALL_KEPT:], *but_the_worst]) + self.spread

    def _usual_lateness(self, now: int) -> int:
        """A late reply may have been slow only on its way back, so only stamps count here."""
        stamps = [late for at, late, stamped in self._commits if stamped and now - at < _REMEMBERED]
        return median_low(stamps) if len(stamps) >= _STAMPS_NEEDED else 0
