"""The HTTP API, as a WSGI application."""

import json
from collections.abc import Callable, Iterable
from typing import Any

from werkzeug.exceptions import BadRequest, HTTPException, NotFound
from werkzeug.routing import Map, Rule
from werkzeug.wrappers import Request, Response

from chronicle_ryu.controller import views
from chronicle_ryu.controller.core import Controller
from chronicle_ryu.controller.reroute import Options, Reroute, Scheme
from chronicle_ryu.model.units import format_list

_LARGEST_BODY = 64_000_000

_ROUTES = Map(
    [
        Rule("/v1/status", methods=["GET"], endpoint="status"),
        Rule("/v1/topology", methods=["GET"], endpoint="topology"),
        Rule("/v1/flows", methods=["GET"], endpoint="flows"),
        Rule("/v1/reroutes", methods=["POST"], endpoint="submit"),
        Rule("/v1/reroutes/<int:number>", methods=["GET"], endpoint="reroute"),
    ]
)


class Api:
    def __init__(
        self,
        controller: Controller,
        framework: str,
        submit: Callable[[bytes, str, Options], Reroute],
    ) -> None:
        self._controller = controller
        self._framework = framework
        self._enqueue = submit

    def __call__(self, environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        request = Request(environ)
        request.max_content_length = _LARGEST_BODY
        try:
            endpoint, arguments = _ROUTES.bind_to_environ(environ).match()
            response: Response = getattr(self, f"_{endpoint}")(request, **arguments)
        except HTTPException as error:
            response = _json({"error": error.description}, error.code or 500)
        return response(environ, start_response)

    def _status(self, request: Request) -> Response:
        return _json({"framework": self._framework} | views.status(self._controller))

    def _topology(self, request: Request) -> Response:
        return _json(views.topology(self._controller))

    def _flows(self, request: Request) -> Response:
        return _json(views.flows(self._controller))

    def _submit(self, request: Request) -> Response:
        try:
            scheme = Scheme(request.args.get("scheme", Scheme.TIMED.value))
        except ValueError:
            known = format_list(scheme.value for scheme in Scheme)
            raise BadRequest(f"There is no such scheme. The schemes are {known}.") from None
        options = Options(scheme, _flag(request, "allow_overload"))
        reroute = self._enqueue(request.get_data(), request.args.get("name", "reroute"), options)
        return _json(views.reroute(reroute), 202)

    def _reroute(self, request: Request, number: int) -> Response:
        if number not in self._controller.reroutes:
            raise NotFound(f"There is no reroute {number}.")
        return _json(views.reroute(self._controller.reroutes[number]))


def _flag(request: Request, name: str) -> bool:
    value = request.args.get(name, "false").lower()
    if value not in ("true", "false"):
        raise BadRequest(f"{name} must be true or false.")
    return value == "true"


def _json(document: views.Document, status: int = 200) -> Response:
    return Response(json.dumps(document) + "\n", status, mimetype="application/json")
