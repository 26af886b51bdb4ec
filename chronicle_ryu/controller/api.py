"""The HTTP API, as a WSGI application."""

import json
from collections.abc import Callable, Iterable
from typing import Any

from werkzeug.exceptions import BadRequest, HTTPException, NotFound, RequestEntityTooLarge
from werkzeug.routing import Map, Rule
from werkzeug.wrappers import Request, Response

from chronicle_ryu.controller import requests, views
from chronicle_ryu.controller.access import Access
from chronicle_ryu.controller.agenda import Busy, TooLate
from chronicle_ryu.controller.core import Controller
from chronicle_ryu.controller.journal import JournalError
from chronicle_ryu.controller.reroute import Document, Options, Reroute, Scheme
from chronicle_ryu.model.units import format_list, format_size

_LARGEST_BODY = 64_000_000
_LONGEST_NAME = 200
_MOST_LISTED = 10_000
_STATUS = {Busy: 429, TooLate: 409, JournalError: 503}

_ROUTES = Map(
    [
        Rule("/v1/status", methods=["GET"], endpoint="status"),
        Rule("/v1/topology", methods=["GET"], endpoint="topology"),
        Rule("/v1/flows", methods=["GET"], endpoint="flows"),
        Rule("/v1/reroutes", methods=["GET"], endpoint="history"),
        Rule("/v1/reroutes", methods=["POST"], endpoint="submit"),
        Rule("/v1/reroutes/<int:number>", methods=["GET"], endpoint="reroute"),
        Rule("/v1/reroutes/<int:number>/cancel", methods=["POST"], endpoint="cancel"),
        Rule("/v1/reroutes/<int:number>/rollback", methods=["POST"], endpoint="rollback"),
    ],
    merge_slashes=False,
)


class Api:
    def __init__(
        self, controller: Controller, framework: str, access: Access, wake: Callable[[], int]
    ) -> None:
        """`wake` has the controller advance soon, and returns its time."""
        self._controller = controller
        self._framework = framework
        self._access = access
        self._wake = wake

    def __call__(self, environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        request = Request(environ)
        request.max_content_length = _LARGEST_BODY + 1
        try:
            self._access.check(request)
            endpoint, arguments = _ROUTES.bind("").match(request.path, request.method)
            response: Response = getattr(self, f"_{endpoint}")(request, **arguments)
        except HTTPException as error:
            response = _json({"error": error.description}, error.code or 500)
        except (Busy, TooLate, JournalError) as error:
            response = _json({"error": str(error)}, _STATUS[type(error)])
        return response(environ, start_response)

    def _status(self, request: Request) -> Response:
        return _json({"framework": self._framework} | views.status(self._controller))

    def _topology(self, request: Request) -> Response:
        return _json(views.topology(self._controller))

    def _flows(self, request: Request) -> Response:
        return _json(views.flows(self._controller))

    def _history(self, request: Request) -> Response:
        limit = request.args.get("limit", 200, type=_count)
        return _json({"reroutes": self._controller.agenda.summaries(limit)})

    def _submit(self, request: Request) -> Response:
        options = _options(request)
        name = request.args.get("name", "reroute")[-_LONGEST_NAME:]
        return self._enqueue(_body(request), "".join(filter(str.isprintable, name)), options)

    def _reroute(self, request: Request, number: int) -> Response:
        return _json(self._find(number).to_json())

    def _cancel(self, request: Request, number: int) -> Response:
        reroute = self._find(number)
        self._controller.agenda.cancel(reroute, self._wake())
        return _json(reroute.to_json(), 202)

    def _rollback(self, request: Request, number: int) -> Response:
        text = requests.undoing(self._find(number))
        return self._enqueue(text, f"rollback of {number}", _options(request))

    def _enqueue(self, text: bytes, name: str, options: Options) -> Response:
        return _json(self._controller.submit(text, name, options, self._wake()).to_json(), 202)

    def _find(self, number: int) -> Reroute:
        if (reroute := self._controller.agenda.find(number)) is None:
            raise NotFound(f"There is no reroute {number}.")
        return reroute


def _body(request: Request) -> bytes:
    """A body of unknown length is cut short without a word, so one byte too many is allowed in."""
    too_large = RequestEntityTooLarge(f"A reroute may hold {format_size(_LARGEST_BODY)}. Split it.")
    if (request.content_length or 0) > _LARGEST_BODY:
        raise too_large
    if len(body := request.get_data()) > _LARGEST_BODY:
        raise too_large
    return body


def _options(request: Request) -> Options:
    try:
        scheme = Scheme(request.args.get("scheme", Scheme.TIMED.value))
    except ValueError:
        known = format_list(scheme.value for scheme in Scheme)
        raise BadRequest(f"There is no such scheme. The schemes are {known}.") from None
    return Options(scheme, _flag(request, "allow_overload"))


def _count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 6 and 0 < int(text) <= _MOST_LISTED):
        raise BadRequest(f"limit must be from 1 to {_MOST_LISTED}.")
    return int(text)


def _flag(request: Request, name: str) -> bool:
    value = request.args.get(name, "false").lower()
    if value not in ("true", "false"):
        raise BadRequest(f"{name} must be true or false.")
    return value == "true"


def _json(document: Document, status: int = 200) -> Response:
    return Response(json.dumps(document) + "\n", status, mimetype="application/json")
