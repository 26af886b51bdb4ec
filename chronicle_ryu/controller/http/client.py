"""The other end of the HTTP API. It uses only the standard library, so commands start quickly."""

import json
import time
from collections.abc import Iterator
from http.client import HTTPConnection, HTTPException
from typing import Any
from urllib.parse import urlencode

from chronicle_ryu.controller.http.address import api_token, split_address
from chronicle_ryu.model.errors import ChronicleError, InputError

Document = dict[str, Any]

_TIMEOUT = 30.0
_POLL_INTERVAL = 0.05
_FINAL_STATES, _FINAL_INTERVAL = ("draining", "checking"), 0.015  # no flip can be held up by then
_DISTANT = 2_000_000_000


class ApiClient:
    """The HTTP API's operations as methods, for the commands."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._host, self._port = split_address(address)
        self._headers = {"Content-Type": "application/yaml"}
        if token := api_token():
            self._headers["Authorization"] = f"Bearer {token}"

    def status(self) -> Document:
        return self._call("GET", "/v1/status")

    def topology(self) -> Document:
        return self._call("GET", "/v1/topology")

    def hosts(self) -> Document:
        return self._call("GET", "/v1/hosts")

    def flows(self) -> Document:
        return self._call("GET", "/v1/flows")

    def submit(self, data: bytes, name: str, scheme: str = "timed", **options: object) -> Document:
        return self._call(
            "POST", f"/v1/reroutes?{_query(name=name, scheme=scheme, **options)}", data
        )

    def history(self, limit: int = 200) -> Document:
        return self._call("GET", f"/v1/reroutes?limit={limit}")

    def cancel(self, number: int) -> Document:
        return self._call("POST", f"/v1/reroutes/{number}/cancel")

    def rollback(self, number: int, **options: object) -> Document:
        return self._call("POST", f"/v1/reroutes/{number}/rollback?{_query(**options)}")

    def drain(self, switch: str, neighbour: str | None, **options: object) -> Document:
        query = _query(switch=switch, neighbour=neighbour, **options)
        return self._call("POST", f"/v1/drain?{query}")

    def undrain(self, switch: str, neighbour: str | None, **options: object) -> Document:
        query = _query(switch=switch, neighbour=neighbour, **options)
        return self._call("POST", f"/v1/undrain?{query}")

    def reroute(self, number: int) -> Document:
        return self._call("GET", f"/v1/reroutes/{number}")

    def picture(self, number: int) -> Document:
        return self._call("GET", f"/v1/reroutes/{number}/picture")

    def follow(self, number: int) -> Iterator[Document]:
        """The reroute in brief, each time it is seen in a new state or stage, up to its end."""
        seen = None
        while True:
            reroute = self._call("GET", f"/v1/reroutes/{number}/summary")
            if (step := (reroute["state"], reroute.get("stage"))) != seen:
                seen = step
                yield reroute
            if reroute["finished"]:
                return
            distant = (reroute["at_ns"] or 0) > time.time_ns() + _DISTANT
            interval = _FINAL_INTERVAL if reroute["state"] in _FINAL_STATES else _POLL_INTERVAL
            time.sleep(1 if distant else interval)

    def wait(self, number: int) -> Document:
        for _ in self.follow(number):
            pass
        return self.reroute(number)

    def _call(self, method: str, path: str, body: bytes | None = None) -> Document:
        connection = HTTPConnection(self._host, self._port, timeout=_TIMEOUT)
        try:
            connection.request(method, path, body, self._headers)
            response = connection.getresponse()
            document = json.loads(response.read())
        except OSError as error:
            raise ChronicleError(
                f"No controller answers at {self._address} ({error.strerror or error}). "
                "Start one with `ryu-manager chronicle_ryu.app`, or give its address with --api."
            ) from None
        except (HTTPException, ValueError):
            document = None
        finally:
            connection.close()
        if not isinstance(document, dict):
            raise ChronicleError(f"What answers at {self._address} is not a Chronicle controller.")
        if response.status >= 400:
            kind = InputError if response.status in (400, 404, 413) else ChronicleError
            raise kind(str(document.get("error", response.reason)))
        return document


def _query(**parameters: object) -> str:
    given = {name: value for name, value in parameters.items() if value is not None}
    return urlencode(given, errors="replace")
