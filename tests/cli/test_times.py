from datetime import datetime, timezone

import pytest

from chronicle_ryu.cli.times import parse_moment

NOW = datetime(2027, 1, 15, 22, 0)


@pytest.mark.parametrize(
    ("text", "moment"),
    [
        ("+90s", datetime(2027, 1, 15, 22, 1, 30)),
        ("+1.5 h", datetime(2027, 1, 15, 23, 30)),
        ("23:15", datetime(2027, 1, 15, 23, 15)),
        ("2:30", datetime(2027, 1, 16, 2, 30)),
        ("2031-02-03 04:05", datetime(2031, 2, 3, 4, 5)),
        ("2031-02-03T04:05:06Z", datetime(2031, 2, 3, 4, 5, 6, tzinfo=timezone.utc)),
        ("2031-02-03T04:05+02:00", datetime(2031, 2, 3, 2, 5, tzinfo=timezone.utc)),
    ],
)
def test_a_moment_is_local_unless_it_names_a_zone(text, moment):
    assert parse_moment(text, NOW) == int(moment.timestamp()) * 10**9


@pytest.mark.parametrize("text", ["", "90", "+90", "25:00", "2031-02-03", "01/02/2031 04:05"])
def test_what_could_mean_two_moments_or_none_is_refused(text):
    with pytest.raises(ValueError):
        parse_moment(text, NOW)
