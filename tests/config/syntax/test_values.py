import pytest

from chronicle_ryu.config.syntax.values import BadValue, dpid, duration, mac, rate, size
from chronicle_ryu.model.units import format_dpid

SPELLINGS = [
    (rate, 10**9, ["1Gbps", "1 Gbit/s", "1000 Mb/s", "1e9 bps", "1gbit", "1.0\u00a0gbps"]),
    (rate, 2**53 + 1, ["9007199.254740993Gbps"]),
    (duration, 250_000, ["250us", "250 \u00b5s", "250\u03bcs", "0.25 ms", "2.5e-4s", ".25msec"]),
    (duration, 300_000, ["0.30000000000000004ms"]),
    (size, 250_000, ["250KB", "250 kB", "250000 bytes"]),
    (size, 2**21, ["2MiB"]),
    (dpid, 16, ["16", "0x10", "0000000000000010", "00:00:00:00:00:00:00:10"]),
    (dpid, 2**64 - 1, [format_dpid(2**64 - 1), "FFFFFFFFFFFFFFFF"]),
    (mac, "52:54:00:ab:49:56", ["52:54:00:AB:49:56", "52-54-00-ab-49-56", "5254.00ab.4956"]),
]


@pytest.mark.parametrize(
    ("parse", "value", "text"),
    [(parse, value, text) for parse, value, texts in SPELLINGS for text in texts],
)
def test_every_spelling_gives_the_exact_value(parse, value, text):
    assert parse(text) == value


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (rate, "1000", "no unit"),
        (rate, "1e9", "no unit"),
        (rate, "100MB/s", "bits or bytes"),
        (rate, "1GBPS", "bits or bytes"),
        (rate, "1G", "not a rate"),
        (rate, "1,5Gbps", "comma"),
        (rate, "0Mbps", "too small"),
        (rate, "1e99bps", "too large"),
        (duration, "-1ms", "negative"),
        (duration, "0.2ns", "too small"),
        (duration, "1Mbps", "not a duration"),
        (size, "250kb", "bits or bytes"),
        (dpid, "010", "hexadecimal or decimal"),
        (dpid, "1000000000000001", "hexadecimal or decimal"),
        (dpid, "0x10000000000000000", "out of range"),
        (dpid, "1a", "not a dpid"),
    ],
)
def test_a_wrong_or_ambiguous_value_is_refused_with_its_cause(parse, text, cause):
    with pytest.raises(BadValue, match=cause):
        parse(text)
