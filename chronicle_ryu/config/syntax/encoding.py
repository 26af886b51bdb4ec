"""A file's bytes, however they were saved, as plain UTF-8.

The text stays in bytes and is decoded a piece at a time: as one string, a file with a single emoji
would take four times its size.
"""

import codecs
import io
import json
import re

from chronicle_ryu.config.syntax import limits
from chronicle_ryu.model.errors import InputError, Problem

_PIECE = 1_000_000
_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]")
_PLAIN = b"\t\n\r" + bytes(range(0x20, 0x7F))
# Western text has its accents among ASCII letters. A run of high bytes is some other code page,
# and a well-formed pair of them is UTF-8 that is damaged elsewhere. Japanese kana start with
# 0x82 or 0x83, which Western text has no use for.
_NOT_WESTERN = re.compile(
    rb"[\xa1-\xff]{3}|[\x80-\xff]{4}|[\x82\x83]|[\xc2-\xdf][\x80-\xbf]|\xe2[\x80-\xbf]{2}"
)
_COMMENT = re.compile(rb"""(?m)^((?:[^#"'\n]|"[^"\n]*")*?)(?<!\S)#[^\r\n]*""")
_JSON = re.compile(rb"\s*\{")
_ESCAPED_PAIR = re.compile(rb"\\(?<!\\\\)u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2}")


def as_utf8(data: bytes, name: str) -> bytes:
    """A file's bytes as UTF-8. Raises InputError if it is not text, or is plainly over a limit."""
    if len(data) > limits.MOST_BYTES:
        raise InputError([Problem(limits.TOO_LARGE, name)])
    if data.translate(None, _PLAIN):
        data = _decode(data, name)
    if cause := limits.excess(data):
        raise InputError([Problem(cause, name)])
    if _JSON.match(data):
        # JSON escapes some characters as two halves, which YAML does not join.
        data = _ESCAPED_PAIR.sub(lambda pair: json.loads(b'"%s"' % pair[0]).encode(), data)
        data = data.replace(b"\t", b" ")  # without libyaml, a tab is refused even in brackets
    return data


def _decode(data: bytes, name: str) -> bytes:
    for encoding in _encodings(data):
        if encoding == "cp1252" and _NOT_WESTERN.search(data):
            break
        try:
            return _transcode(data, encoding, name)
        except UnicodeError:
            continue
    line = None
    if "cp1252" in _encodings(data) and len(data) <= _PIECE:
        # The code page does not matter if only comments use it.
        bare = _COMMENT.sub(rb"\1", data)
        try:
            return _transcode(bare, "utf-8", name)
        except UnicodeDecodeError as error:
            line = bare.count(b"\n", 0, error.start) + 1
    cause = "the file's encoding is unknown or damaged. Save it as plain UTF-8."
    raise InputError([Problem(cause, name, line)])


def _encodings(data: bytes) -> tuple[str, ...]:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return (encoding,)
    if b"\0" in data[:2]:  # an ASCII character in UTF-16
        return ("utf-16-le" if data[0] else "utf-16-be",)
    return ("utf-8", "cp1252")


def _transcode(data: bytes, encoding: str, name: str) -> bytes:
    decoder = codecs.getincrementaldecoder(encoding)()
    result, line = io.BytesIO(), 1
    for start in range(0, len(data), _PIECE):
        text = decoder.decode(data[start : start + _PIECE], start + _PIECE >= len(data))
        piece = text.replace("\N{NO-BREAK SPACE}", " ").encode()  # as pasted from a web page
        unusual = piece.translate(None, _PLAIN).decode()
        if found := _CONTROL_CHARACTER.search(unusual):
            line += text.count("\n", 0, text.index(found[0]))
            cause = f"the character U+{ord(found[0]):04X} is not text. Save it as plain UTF-8."
            raise InputError([Problem(cause, name, line)])
        line += piece.count(b"\n")
        result.write(piece)
        if result.tell() > limits.MOST_BYTES:
            raise InputError([Problem(limits.TOO_LARGE, name)])
    return result.getvalue()
