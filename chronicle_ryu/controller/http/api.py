"""The HTTP API, as a WSGI application. Its routes are those that `openapi.yaml` describes."""

import json
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from importlib import resources
from typing import Any, Protocol, TypeVar

import yaml
from werkzeug.exceptions import BadRequest, HTTPException, NotFound, RequestEntityTooLarge
from werkzeug.routing import Map, Rule
from werkzeug.wrappers import Request, Response

from chronicle_ryu import report
from chronicle_ryu.config.syntax.limits import MOST_BYTES
from chronicle_ryu.controller.core import Controller
from chronicle_ryu.controller.http import metrics, views
from chronicle_ryu.controller.http.access import Access
from chronicle_ryu.controller.http.flow_listing import FlowListing
from chronicle_ryu.controller.http.live_map import Selection, live_map
from chronicle_ryu.controller.rerouting.live_planning import jobs
from chronicle_ryu.controller.store.queue import QueueFull
from chronicle_ryu.controller.store.record import Document, Options, Reroute, Scheme, TooLate
from chronicle_ryu.controller.store.requests import (
    ApplyFile,
    DrainPlace,
    RerouteRequest,
    RollBack,
    Undrain,
)
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.units import format_list, format_size

T = TypeVar("T")

DESCRIPTION = yaml.safe_load((resources.files(__package__) / "openapi.yaml").read_bytes())

_LONGEST_NAME = 200
_STATUS: dict[type, int] = {QueueFull: 429, TooLate: 409}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",  # which a page cannot say of itself
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
_OPERATIONS = {
    operation["operationId"]: (path, method, operation.get("security") == [])
    for path, methods in DESCRIPTION["paths"].items()
    for method, operation in methods.items()
}
_ROUTES = Map(
    (
        Rule(path.replace("{id}", "<int:number>"), methods=[method], endpoint=name)
        for name, (path, method, _) in _OPERATIONS.items()
    ),
    merge_slashes=False,
)


class Process(Protocol):
    """What the API needs of the process that it runs in."""

    controller: Controller
    framework: str
    metrics: metrics.Metrics

    def wake(self) -> int:
        """Have the controller advance soon. Returns its time."""

    def compute(self, work: Callable[[], T]) -> T:
        """Do something slow, without holding the controller up."""


class Api:
    """The WSGI application. Each operation of the description is the method of its name."""

    def __init__(
        self, process: Process, access: Access, give_way: Callable[[], object] = lambda: None
    ) -> None:
        """`give_way` lets the controller run, in the middle of a long answer."""
        self._process = process
        self._access = access
        self._give_way = give_way
        self._flow_listing = FlowListing(give_way)

    def __call__(self, environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        request = Request(environ)
        request.max_content_length = MOST_BYTES + 1
        try:
            name, arguments = _ROUTES.bind("").match(request.path, request.method)
            self._access.check(request, public=_OPERATIONS[name][2])
            response: Response = getattr(self, f"_{name}")(request, **arguments)
        except HTTPException as error:
            response = _json({"error": error.description}, error.code or 500)
        except ChronicleError as error:
            response = _json({"error": str(error)}, _STATUS.get(type(error), 503))
        response.headers.update(_HEADERS)
        return response(environ, start_response)

    @property
    def _controller(self) -> Controller:
        return self._process.controller

    def _page(self, request: Request) -> Response:
        return Response(report.live_page(), mimetype="text/html")

    def _health(self, request: Request) -> Response:
        return _json({"alive": True, "ready": not views.waiting_for(self._controller)})

    def _metrics(self, request: Request) -> Response:
        return Response(self._process.metrics.text(), content_type=metrics.CONTENT_TYPE)

    def _description(self, request: Request) -> Response:
        return _json(DESCRIPTION)

    def _status(self, request: Request) -> Response:
        return _json({"framework": self._process.framework} | views.status(self._controller))

    def _topology(self, request: Request) -> Response:
        return _json(views.topology(self._controller))

    def _hosts(self, request: Request) -> Response:
        return _json(views.hosts(self._controller))

    def _flows(self, request: Request) -> Response:
        body = self._flow_listing.body(self._controller.state)
        return Response(body, mimetype="application/json")

    def _map(self, request: Request) -> Response:
        place = _place(request) if request.args.keys() & {"switch", "neighbour"} else ()
        wanted = Selection(request.args.get("find", ""), place, request.args.get("flow"))
        return _json(live_map(self._controller, wanted, self._give_way))

    def _history(self, request: Request) -> Response:
        limit = _number(request, "limit", 10_000) or 200
        return _json({"reroutes": self._controller.reroutes.summaries(limit)})

    def _submit(self, request: Request) -> Response:
        options = _options(request, "hold")
        name = request.args.get("name", "reroute")[-_LONGEST_NAME:]
        return self._enqueue(ApplyFile(_body(request)), name, options)

    def _reroute(self, request: Request, number: int) -> Response:
        return _json(self._find(number).dumps())

    def _summary(self, request: Request, number: int) -> Response:
        return _json(self._controller.reroutes.summary(number) or self._find(number).summary())

    def _picture(self, request: Request, number: int) -> Response:
        reroute = self._find(number)
        if reroute.planning is None:
            raise NotFound(f"Reroute {number} has no plan to show.")
        flows = reroute.replanned or reroute.flows
        positions = self._controller.state.topology.declared.positions
        return _json(self._process.compute(partial(jobs.draw, flows, reroute.planning, positions)))

    def _cancel(self, request: Request, number: int) -> Response:
        reroute = self._find(number)
        self._controller.reroutes.cancel(reroute, self._process.wake())
        return _json(reroute.dumps(), 202)

    def _rollback(self, request: Request, number: int) -> Response:
        reroute, options = self._find(number), _options(request)
        reroute.check_undoable()
        if reroute.stages and options.detours is None:
            options = replace(options, detours=True)
        return self._enqueue(RollBack(number), f"rollback of {number}", options)

    def _drain(self, request: Request) -> Response:
        ends, options = _place(request), _options(request, "switch", "neighbour", "hold")
        return self._enqueue(DrainPlace(ends), " ".join(["drain", *ends]), options)

    def _undrain(self, request: Request) -> Response:
        ends, options = _place(request), _options(request, "switch", "neighbour", "restore")
        asked = Undrain(ends, _flag(request, "restore"))
        return self._enqueue(asked, " ".join(["undrain", *ends]), options)

    def _enqueue(self, asked: RerouteRequest, name: str, options: Options) -> Response:
        return _json(
            self._controller.submit(asked, name, options, self._process.wake()).dumps(), 202
        )

    def _find(self, number: int) -> Reroute:
        if (reroute := self._controller.reroutes.find(number)) is None:
            if 0 < number < self._controller.reroutes.last_id:
                raise NotFound(f"Reroute {number} has been pruned, as `keep_reroutes` allows.")
            raise NotFound(f"There is no reroute {number}. `chronicle history` lists them.")
        return reroute


def _body(request: Request) -> bytes:
    """A body of unknown length is cut short without a word, so one byte too many is allowed in."""
    too_large = RequestEntityTooLarge(f"A reroute may hold {format_size(MOST_BYTES)}. Split it.")
    if (request.content_length or 0) > MOST_BYTES:
        raise too_large
    if len(body := request.get_data()) > MOST_BYTES:
        raise too_large
    return body


def _place(request: Request) -> tuple[str, ...]:
    """A switch, or the two ends of a link."""
    ends = tuple(request.args[name] for name in ("switch", "neighbour") if name in request.args)
    if "switch" not in request.args or not all(
        end.isprintable() and 0 < len(end) <= _LONGEST_NAME for end in ends
    ):
        raise BadRequest("Give the name of a switch, and for a link, that of its neighbour too.")
    return ends


def _options(request: Request, *others: str) -> Options:
    """A mistyped `dry_run` must not move traffic, so nothing unknown is passed over."""
    known = ("name", "scheme", "allow_overload", "allow_smaller_mtu", "detours", "dry_run", "at_ns")
    if unknown := [name for name in request.args if name not in (*known, *others)]:
        raise BadRequest(
            f"{unknown[0]!r} is no parameter. There are {format_list((*others, *known), 12)}."
        )
    try:
        scheme = Scheme(request.args.get("scheme", Scheme.TIMED.value))
    except ValueError:
        schemes = format_list(scheme.value for scheme in Scheme)
        raise BadRequest(f"There is no such scheme. The schemes are {schemes}.") from None
    return Options(
        scheme,
        allow_overload=_flag(request, "allow_overload"),
        allow_smaller_mtu=_flag(request, "allow_smaller_mtu"),
        dry_run=_flag(request, "dry_run"),
        hold=_flag(request, "hold", default=True),
        at=_number(request, "at_ns", 10**20),
        detours=_flag(request, "detours") if "detours" in request.args else None,
    )


def _number(request: Request, name: str, most: int) -> int | None:
    text = request.args.get(name)
    if text is not None and not (re.fullmatch("[0-9]{1,21}", text) and 0 < int(text) <= most):
        raise BadRequest(f"{name} must be a whole number from 1 to {most}.")
    return None if text is None else int(text)


def _flag(request: Request, name: str, *, default: bool = False) -> bool:
    value = request.args.get(name, str(default)).lower()
    if value not in ("true", "false"):
        raise BadRequest(f"{name} must be true or false.")
    return value == "true"


def _json(document: Document | str, status: int = 200) -> Response:
    text = document if isinstance(document, str) else json.dumps(document)
    return Response(text + "\n", status, mimetype="application/json")
