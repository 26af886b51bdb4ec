"""The mix of some routings that has the lowest peak utilisation, by the simplex method.

It is not left to OR-Tools, which takes longer to load than a small plan takes to make.
"""

from collections.abc import Sequence

from chronicle_ryu.planning import clock

_TINY = 1e-9
_SECONDS_PER_CELL = 4e-8


class Mix:
    """As much of the routings as fits under a utilisation of 1. The peak is the inverse of that.

    The tableau has a row for each link and a last one for the objective, and a column for each
    variable outside the basis. Variables below `links` are the links' slacks.
    """

    def __init__(self, links: int) -> None:
        self._links = links
        self._values = [1.0] * links + [0.0]
        self._columns: list[list[float]] = []
        self._basic = list(range(links))
        self._outside: list[int] = []

    @property
    def peak(self) -> float:
        return 1 / self._values[-1]

    def weights(self) -> list[float]:
        """The dual: how much each link holds the peak up."""
        weights = [0.0] * self._links
        for variable, column in zip(self._outside, self._columns, strict=True):
            if variable < self._links:
                weights[variable] = max(_TINY, column[-1]) * self.peak
        return weights

    def add(self, utilisation: Sequence[float]) -> None:
        """Take in one more routing, and solve again."""
        added = [utilisation[each] if each < self._links else 0.0 for each in self._basic] + [-1.0]
        for variable, column in zip(self._outside, self._columns, strict=True):
            if variable < self._links:
                added = _plus(added, utilisation[variable], column)
        self._columns.append(added)
        self._outside.append(self._links + len(self._outside))
        for _ in range(10 * len(self._columns)):  # a limit, since ties can make it cycle
            cost, entering = min((column[-1], at) for at, column in enumerate(self._columns))
            entries = enumerate(self._columns[entering][:-1])
            ratios = [(self._values[row] / entry, row) for row, entry in entries if entry > _TINY]
            if cost > -_TINY or not ratios:
                return
            self._pivot(min(ratios)[1], entering)

    def _pivot(self, row: int, entering: int) -> None:
        factors = self._columns[entering]
        self._columns[entering] = [float(each == row) for each in range(len(factors))]
        for column in self._values, *self._columns:
            if scaled := column[row] / factors[row]:
                column[:] = _plus(column, -scaled, factors)
                column[row] = scaled
        self._basic[row], self._outside[entering] = self._outside[entering], self._basic[row]
        clock.spend(len(self._columns) * len(factors) * _SECONDS_PER_CELL)


def _plus(column: list[float], times: float, other: list[float]) -> list[float]:
    return [a + times * b for a, b in zip(column, other, strict=True)]
