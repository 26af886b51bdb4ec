"""The errors that are shown to users as a message, never as a traceback."""

from collections.abc import Iterable
from dataclasses import dataclass


class ChronicleError(Exception):
    """Something that was asked for could not be done. The text says why, and what to do."""


@dataclass(frozen=True, slots=True)
class Problem:
    """One mistake in the user's input, and where it is."""

    message: str
    file: str | None = None
    line: int | None = None

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        return f"{place}: {self.message}" if place else self.message


class InputError(ChronicleError):
    """The user's input is wrong. Carries every problem that was found."""

    def __init__(self, problems: str | Iterable[Problem]) -> None:
        self.problems = (Problem(problems),) if isinstance(problems, str) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))
