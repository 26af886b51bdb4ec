"""Who may use the API.

Without a token, the users of this machine may read, and only the operators among them may post.
The web pages that they show are not trusted. A page from elsewhere gives itself away by its Origin;
one whose name was rebound to loopback, by its Host. With a token, the token decides, and pages from
elsewhere are still refused.
"""

import hmac
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from werkzeug.exceptions import Forbidden, Unauthorized
from werkzeug.wrappers import Request, Response

from chronicle_ryu.controller.http.operators import Operators, user_name
from chronicle_ryu.controller.http.tcp_peers import tcp_peer_uid
from chronicle_ryu.openflow.admission import is_loopback

WsgiApplication = Callable[[dict[str, Any], Any], Iterable[bytes]]

_READING = ("GET", "HEAD")
_USE_A_TOKEN = "set the same CHRONICLE_TOKEN for the controller and for its commands"


@dataclass(frozen=True)
class Access:
    """The rules by which a request to the API is let in."""

    host: str = "localhost"  # as the API's address names it
    token: str | None = field(default=None, repr=False)
    operators: Operators | None = None  # None where requests come from within the process

    def check(self, request: Request, *, public: bool = False) -> None:
        host = request.headers.get("Host", "").lower()
        if self.token is None and host and not self._is_local(host):
            raise Forbidden("Without a token, the API answers only to loopback names.")
        origin = request.headers.get("Origin")
        site = request.headers.get("Sec-Fetch-Site", "none")
        if (origin is not None and origin.lower().partition("://")[2] != host) or (
            request.method not in _READING and site not in ("none", "same-origin")
        ):
            raise Forbidden("The API does not serve pages from another origin.")
        if self.token is not None and not public:
            scheme, _, given = request.headers.get("Authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not hmac.compare_digest(
                given.encode(), self.token.encode()
            ):
                raise Unauthorized("The controller needs its token. Put it in CHRONICLE_TOKEN.")
        elif self.operators is not None and request.method not in _READING:
            _check_user(request, self.operators)

    def _is_local(self, host: str) -> bool:
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        return is_loopback(name) or name in ("localhost", self.host.lower())


def _check_user(request: Request, operators: Operators) -> None:
    connection = request.environ["eventlet.input"].get_socket()
    try:
        uid = tcp_peer_uid(connection.getpeername()[:2], connection.getsockname()[:2])
    except OSError:  # it has hung up
        uid = None
    if uid is None:
        raise Forbidden(
            f"The kernel does not say which user sent this request. Instead, {_USE_A_TOKEN}."
        )
    if uid not in operators:
        raise Forbidden(
            f"Only {operators} may change the network, and this is {user_name(uid)}. "
            f"Use sudo, or {_USE_A_TOKEN}."
        )


def for_operators(application: WsgiApplication) -> WsgiApplication:
    """Ryu's REST routes, which check nothing, under the rules of an API that has no token."""
    access = Access(operators=Operators.of_this_process())
    refusal = (
        "Ryu's REST routes serve only this machine's programs, and take changes only from "
        f"{access.operators}. --wsapi-host opens them to all who can reach that address.\n"
    )

    def guarded(environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        try:
            access.check(Request(environ, populate_request=False))
        except Forbidden:
            return Response(refusal, Forbidden.code)(environ, start_response)
        return application(environ, start_response)

    return guarded
