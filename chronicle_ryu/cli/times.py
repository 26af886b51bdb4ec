"""Moments, as people write and read them: on their own clock, unless they name a zone."""

import re
from datetime import datetime, timedelta
from typing import Any

import click

from chronicle_ryu.model.units import SECOND

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_LAST_YEAR = 3000


class Moment(click.ParamType):  # type: ignore[type-arg]
    """An option's value that is a time still to come, converted to Unix time in nanoseconds."""

    name = "time"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        now = datetime.now()
        try:
            moment = parse_moment(str(value), now)
        except (ValueError, OverflowError):
            advice = "Write 02:30, 2027-01-31T02:30, 2027-01-31T02:30Z, or +90s, +15min or +2h."
            self.fail(f"{value!r} is not a time. {advice}", param, ctx)
        if moment < now.timestamp() * SECOND:
            self.fail(f"{format_moment(moment)} has passed.", param, ctx)
        return moment


def parse_moment(text: str, now: datetime) -> int:
    """The Unix time, in nanoseconds, that `text` names. A time of day means the next one."""
    text = re.sub(r" ?(Z|UTC)$", "+00:00", text.strip(), flags=re.IGNORECASE)
    if later := re.fullmatch(r"\+(\d+(?:\.\d+)?) ?(s|m|min|h|d)", text):
        moment = now.astimezone() + timedelta(seconds=float(later[1]) * _SECONDS[later[2]])
    elif clock := re.fullmatch(r"(\d?\d):(\d\d)(?::(\d\d))?", text):
        hour, minute, second = (int(part or 0) for part in clock.groups())
        moment = now.replace(hour=hour, minute=minute, second=second, microsecond=0)
        if moment <= now:
            moment += timedelta(days=1)
    elif re.match(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d", text):
        moment = datetime.fromisoformat(text)
    else:
        raise ValueError(text)
    if not 1970 < moment.year < _LAST_YEAR:
        raise ValueError(text)
    return round(moment.timestamp() * 10**6) * 1000


def format_moment(unix_time: int, *, zone: bool = True) -> str:
    moment = datetime.fromtimestamp(unix_time // SECOND).astimezone()
    return moment.strftime("%Y-%m-%d %H:%M:%S %Z" if zone else "%Y-%m-%d %H:%M:%S")
