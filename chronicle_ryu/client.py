"""The Python API to a running controller: what the commands do, as methods."""

import json
import os
from collections.abc import Mapping
from typing import Any, TypedDict, cast

from chronicle_ryu.controller.http import client as http
from chronicle_ryu.controller.http.address import api_address
from chronicle_ryu.model.errors import InputError, Problem

RerouteSource = Mapping[str, Any] | str | os.PathLike[str]


class ControllerStatus(TypedDict):
    """The main keys of `chronicle status --json`."""

    ready: bool
    waiting_for: list[str]
    warnings: list[str]
    switches: list[dict[str, Any]]
    drains: list[dict[str, Any]]


class HostRecord(TypedDict):
    """One host of `chronicle hosts --json`."""

    name: str
    switch: str
    port: int
    ip: str | None
    mac: str | None
    learnt: bool
    state: str


class FlowRecord(TypedDict):
    """The main keys of one flow of `chronicle flows --json`."""

    name: str
    path: list[str]
    demand_bps: int | None
    rate_bps: int | None
    learnt: bool
    state: str


class RerouteRecord(TypedDict):
    """The main keys of `chronicle show --json`."""

    id: int
    state: str
    finished: bool
    reason: str | None
    flows: list[dict[str, Any]]
    plan: dict[str, Any] | None


class Client:
    """A running controller, at HOST:PORT or else where the commands would look for it.

    The methods that start a reroute wait for its end, unless `wait` is false. A refusal is a state,
    and not an error; a mistake in the request raises InputError. Their other keywords are the
    API's parameters, such as `dry_run`, `detours` and `allow_overload`.
    """

    def __init__(self, address: str | None = None) -> None:
        self._api = http.ApiClient(address or api_address())

    def status(self) -> ControllerStatus:
        return cast(ControllerStatus, self._api.status())

    def topology(self) -> dict[str, Any]:
        return self._api.topology()

    def hosts(self) -> list[HostRecord]:
        return cast(list[HostRecord], self._api.hosts()["hosts"])

    def flows(self) -> list[FlowRecord]:
        return cast(list[FlowRecord], self._api.flows()["flows"])

    def apply(self, reroute: RerouteSource, *, wait: bool = True, **options: Any) -> RerouteRecord:
        """Run a reroute: the path of a file, or what such a file would hold."""
        text, name = reroute_file(reroute)
        return self._started(self._api.submit(text, options.pop("name", name), **options), wait)

    def drain(
        self, switch: str, neighbour: str | None = None, *, wait: bool = True, **options: Any
    ) -> RerouteRecord:
        """Move every flow off a switch, or off its link to `neighbour`.

        No path takes the place until `undrain`, unless `hold` is false.
        """
        return self._started(self._api.drain(switch, neighbour, **options), wait)

    def undrain(
        self, switch: str, neighbour: str | None = None, *, wait: bool = True, **options: Any
    ) -> RerouteRecord:
        """End a drain. With `restore=True`, its flows come back."""
        return self._started(self._api.undrain(switch, neighbour, **options), wait)

    def rollback(self, number: int, *, wait: bool = True, **options: Any) -> RerouteRecord:
        return self._started(self._api.rollback(number, **options), wait)

    def cancel(self, number: int) -> RerouteRecord:
        return self._started(self._api.cancel(number), wait=True)

    def wait(self, number: int) -> RerouteRecord:
        """The record of a reroute, once it has finished."""
        record = self._api.wait(number)
        if record["state"] == "invalid":
            problems = (Problem(**problem) for problem in record["problems"])
            raise InputError(list(problems) or record["reason"])
        return cast(RerouteRecord, record)

    def _started(self, record: http.Document, wait: bool) -> RerouteRecord:
        return self.wait(record["id"]) if wait else cast(RerouteRecord, record)


def reroute_file(reroute: RerouteSource) -> tuple[bytes, str]:
    """A reroute's text, and what to call it."""
    if not isinstance(reroute, Mapping):
        from chronicle_ryu.config.syntax.document import read_file

        return read_file(reroute), os.fspath(reroute)
    try:
        return json.dumps(dict(reroute), ensure_ascii=False, indent=1).encode(), "reroute"
    except (TypeError, ValueError) as error:
        raise InputError(
            f"A reroute may hold only dicts, lists, strings, numbers and booleans: {error}."
        ) from None
