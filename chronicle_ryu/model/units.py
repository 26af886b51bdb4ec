"""Units, and how quantities are shown to people."""

from collections.abc import Iterable, Mapping

MICROSECOND = 1_000
MILLISECOND = 1_000_000
SECOND = 1_000_000_000


def format_duration(nanoseconds: int) -> str:
    return _scaled(nanoseconds, ("ns", "us", "ms", "s")) if nanoseconds else "0 s"


def format_rate(bits_per_second: int) -> str:
    return _scaled(bits_per_second, ("bps", "Kbps", "Mbps", "Gbps", "Tbps"))


def format_size(size: int) -> str:
    return _scaled(size, ("B", "KB", "MB", "GB"))


def format_dpid(dpid: int) -> str:
    return f"{dpid:#x}"


def format_list(words: Iterable[object], most: int = 8) -> str:
    """Join as in a sentence: "a, b and c", or "a, b and 7 more"."""
    items = [str(word) for word in words]
    if len(items) > most:
        items[most - 1 :] = [f"{len(items) - most + 1} more"]
    all_but_last, last = ", ".join(items[:-1]), "".join(items[-1:])
    return " and ".join(part for part in (all_but_last, last) if part)


def format_losses(lost: Mapping[str, int]) -> str:
    """Bytes by flow, as "3 KB of a", or "5 KB: 3 KB of a and 2 KB of b"."""
    worst_first = sorted(lost, key=lambda name: -lost[name])
    shares = format_list((f"{format_size(lost[name])} of {name}" for name in worst_first), most=4)
    return f"{format_size(sum(lost.values()))}: {shares}" if len(lost) > 1 else shares


def _scaled(value: int, units: tuple[str, ...]) -> str:
    power = min((len(str(abs(value))) - 1) // 3, len(units) - 1)
    number = f"{value / 1000**power:.3f}".rstrip("0").rstrip(".")
    return f"{number} {units[power]}"
