"""Where the API is, and its token."""

import os

from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.settings import DEFAULT_API

_SHORTEST_TOKEN = 8


def api_address(configured: str = DEFAULT_API) -> str:
    return os.environ.get("CHRONICLE_API") or configured


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.removeprefix("http://").rstrip("/").rpartition(":")
    if not host or not (port.isascii() and port.isdigit()) or not 0 < int(port) < 65536:
        raise InputError(f'The API\'s address "{address}" must be HOST:PORT, as in {DEFAULT_API}.')
    return host.strip("[]"), int(port)


def api_token() -> str | None:
    token = os.environ.get("CHRONICLE_TOKEN", "").strip()
    if token and not (len(token) >= _SHORTEST_TOKEN and token.isascii() and token.isprintable()):
        raise InputError(
            f"CHRONICLE_TOKEN must be {_SHORTEST_TOKEN} or more printable ASCII characters. "
            "`openssl rand -hex 16` makes one."
        )
    return token or None
