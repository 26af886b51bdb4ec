"""Where the API is."""

import os

from chronicle_ryu.model.errors import InputError
from chronicle_ryu.model.settings import DEFAULT_API


def api_address(configured: str = DEFAULT_API) -> str:
    return os.environ.get("CHRONICLE_API") or configured


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.removeprefix("http://").rstrip("/").rpartition(":")
    if not host or not (port.isascii() and port.isdigit()) or not 0 < int(port) < 65536:
        raise InputError(f'The API\'s address "{address}" must be HOST:PORT, as in {DEFAULT_API}.')
    return host.strip("[]"), int(port)
