"""How far from its planned time an update may land."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Timing:
    """An update lands up to its switch's error early or late. The flips of one switch at one time
    share a bundle, and so land together."""

    error: int = 0
    by_switch: Mapping[str, int] = field(default_factory=dict)  # where it differs from `error`

    def error_at(self, switch: str) -> int:
        return self.by_switch.get(switch, self.error)
