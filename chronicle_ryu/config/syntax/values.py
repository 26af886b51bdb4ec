"""One piece of text to one value. Text that could mean two things is refused, never guessed at."""

import re
import unicodedata
from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache
from ipaddress import ip_address

from chronicle_ryu.config.syntax.limits import LONGEST_VALUE
from chronicle_ryu.model.goals import LOWEST
from chronicle_ryu.model.network import LOCAL_PORT
from chronicle_ryu.model.units import MICROSECOND, MILLISECOND, SECOND

LARGEST = 2**63 - 1
LAST_PORT = 0xFFFFFF00  # OpenFlow reserves the numbers above
_OVS_LOCAL_PORT = 65534  # what Open vSwitch's tools show for LOCAL

_NUMBER = r"[-+]?(?:[0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?"
_QUANTITY = re.compile(rf"({_NUMBER})\s*([^\W\d_][^\d]*)?")
_JOINER = re.compile(r"(?<=[^ -~])[\u200c\u200d](?=[^ -~])")
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_BINARY_PREFIXES = {"ki": 2**10, "mi": 2**20, "gi": 2**30}
_RATES = {
    prefix + unit: scale
    for prefix, scale in _PREFIXES.items()
    for unit in ("bps", "b/s", "bit", "bit/s", "bits/s", "bit/sec", "bits/sec")
}
_SIZES = {
    prefix + unit: scale
    for prefix, scale in (_PREFIXES | _BINARY_PREFIXES).items()
    for unit in ("b", "byte", "bytes")
}
_DURATIONS = {
    prefix + unit: scale
    for prefixes, scale in (
        (("n", "nano"), 1),
        (("u", "\N{GREEK SMALL LETTER MU}", "micro"), MICROSECOND),
        (("m", "milli"), MILLISECOND),
        (("",), SECOND),
    )
    for prefix in prefixes
    for unit in ("s", "sec", "secs", "second", "seconds")
} | {"min": 60 * SECOND}
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class BadValue(Exception):
    """A value that cannot be read.

    The message says what is wrong and what to write; the reader adds where.
    """


@lru_cache(maxsize=4096)
def rate(text: str) -> int:
    if re.search("B(?!(?i:it))", text):
        raise BadValue(f'"{text}" may mean bits or bytes. Write bits per second, as in 600Mbps.')
    value = _quantity(text, _RATES, "a rate", "600Mbps or 1.5Gbps")
    if not value:
        raise BadValue(f'"{text}" is too small. Write a rate of 1bps or more.')
    return value


@lru_cache(maxsize=4096)
def duration(text: str) -> int:
    return _quantity(text, _DURATIONS, "a duration", "250us, 3ms or 1s")


def size(text: str) -> int:
    if text.endswith("b"):
        raise BadValue(f'"{text}" may mean bits or bytes. Write bytes, as in 250KB.')
    return _quantity(text, _SIZES, "a size", "1500B, 250KB or 2MiB")


def _quantity(text: str, units: Mapping[str, int], kind: str, examples: str) -> int:
    # NFKC folds the two micro signs, and the kinds of space, into one.
    found = _QUANTITY.fullmatch(unicodedata.normalize("NFKC", text))
    if found is None and "," in text:
        raise BadValue(f'the comma in "{text}" is ambiguous. Write a decimal point, or no comma.')
    if found and not found[2]:
        raise BadValue(f'"{text}" has no unit. Write {kind} such as {examples}.')
    if found is None or found[2].lower() not in units:
        raise BadValue(f'"{text}" is not {kind}. Write one such as {examples}.')
    exact = Fraction(found[1]) * units[found[2].lower()]
    if exact < 0:
        raise BadValue(f'"{text}" is negative. Write {kind} such as {examples}.')
    if exact > LARGEST or 0 < exact < 1:
        raise BadValue(f'"{text}" is too {"small" if exact < 1 else "large"}. Check its unit.')
    return round(exact)


def utilisation(text: str) -> Fraction:
    if text.lower() == "lowest":
        return LOWEST
    found = re.fullmatch(r"([0-9]{1,3}(?:\.[0-9]{1,6})?)\s*%", unicodedata.normalize("NFKC", text))
    if found is None or not 0 < Fraction(found[1]) <= 100:
        raise BadValue(
            f'"{text}" is not a utilisation. Write a percentage above 0 and up to 100, '
            'as in 80%, or "lowest".'
        )
    return Fraction(found[1]) / 100


def coordinate(text: str) -> float:
    try:
        if abs(number := float(text)) <= 1e12:  # which is false for "nan" too
            return number
    except ValueError:
        pass
    raise BadValue(f'"{text}" is not a coordinate. Write a number, such as -104.98.')


def table(text: str) -> int:
    return integer(text, most=254)


def integer(text: str, least: int = 0, most: int = LARGEST) -> int:
    if re.fullmatch("0[xX][0-9a-fA-F]{1,32}", text):
        value = int(text, 16)
    elif re.fullmatch("-?[0-9]{1,30}", text):
        value = int(text)
    elif re.fullmatch(_NUMBER, text) and Fraction(text).denominator == 1:
        value = int(Fraction(text))
    else:
        raise BadValue(f'"{text}" is not a whole number. Write one in decimal, or as 0x1f.')
    if not least <= value <= most:
        raise BadValue(f"{text} is out of range. Write a number from {least} to {most}.")
    return value


def port(text: str) -> int:
    return integer(text, 1, LAST_PORT)


def host_port(text: str) -> int:
    """A numbered port, or the switch's own interface."""
    if text.upper() == "LOCAL":
        return LOCAL_PORT
    if text.isalpha():
        raise BadValue(f'"{text}" is not a port. Write its number, or LOCAL.')
    return LOCAL_PORT if integer(text, -LARGEST) in (LOCAL_PORT, _OVS_LOCAL_PORT) else port(text)


def dpid(text: str) -> int:
    if re.fullmatch("[1-9][0-9]{15}|0(?![0-9]{15}$)0*[1-9][0-9]+", text):
        raise BadValue(
            f'"{text}" may be hexadecimal or decimal. '
            f"Write 0x{text} for the first, or {int(text[:30]):#x} for the second."
        )
    if re.fullmatch("[0-9a-fA-F]{16}|([0-9a-fA-F]{2}[:-]){7}[0-9a-fA-F]{2}", text):
        return int(re.sub("[:-]", "", text), 16)
    if not re.fullmatch("[0-9]+|0[xX][0-9a-fA-F]+", text):
        raise BadValue(
            f'"{text}" is not a dpid. '
            "Write it as 26, 0x1a, 000000000000001a or 00:00:00:00:00:00:00:1a."
        )
    return integer(text, 0, 2**64 - 1)


def mac(text: str) -> str:
    forms = r"([0-9a-f]{2}[:-]){5}[0-9a-f]{2}|([0-9a-f]{4}\.){2}[0-9a-f]{4}|[0-9a-f]{12}"
    if not re.fullmatch(forms, text.lower()):
        raise BadValue(f'"{text}" is not a MAC address. Write one such as 52:54:00:12:34:56.')
    return bytes.fromhex(re.sub("[:.-]", "", text)).hex(":")


def ip(text: str) -> str:
    try:
        return str(ip_address(text))
    except ValueError:
        raise BadValue(f'"{text}" is not an IP address. Write one such as 10.0.0.1.') from None


def address(text: str) -> str:
    found = re.fullmatch(r"(?:[\w.-]+|\[[0-9a-fA-F:.]+\]):([0-9]{1,5})", text)
    if found is None or not 0 < int(found[1]) <= 0xFFFF:
        raise BadValue(f'"{text}" is not an address. Write HOST:PORT, as in 127.0.0.1:8733.')
    return text


def flag(text: str) -> bool:
    if text.lower() not in _FLAGS:
        raise BadValue(f'"{text}" is neither true nor false. Write one of them.')
    return _FLAGS[text.lower()]


def connect(text: str) -> str:
    if text.lower() not in ("all", "declared"):
        raise BadValue(
            f'"{text}" is unknown. Write "all" to let any two hosts talk, or "declared" to '
            "forward only the flows."
        )
    return text.lower()


def printable(text: str) -> str:
    if len(text) > LONGEST_VALUE:
        raise BadValue(f'"{text}" is over the limit of {LONGEST_VALUE:,} characters. Shorten it.')
    # Some scripts, and emoji, are spelled with joiners.
    if not text or not (text.isprintable() or _JOINER.sub("", text).isprintable()):
        raise BadValue(f"{text!r} is empty or has an invisible character. Type it again.")
    return text


def name(text: str) -> str:
    # Systems differ in how they store an accent, and the two forms look the same.
    return unicodedata.normalize("NFC", printable(text))
