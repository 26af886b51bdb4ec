"""Who may use the API.

Without a token, it trusts the programs on this machine, but not the web pages that they show. A
page from elsewhere gives itself away by its Origin; one whose name was rebound to loopback, by its
Host. With a token, the token decides, and pages from elsewhere are still refused.
"""

import hmac
from dataclasses import dataclass, field
from ipaddress import ip_address

from werkzeug.exceptions import Forbidden, Unauthorized
from werkzeug.wrappers import Request


@dataclass(frozen=True)
class Access:
    """The rules by which a request to the API is let in."""

    host: str = "localhost"  # as the API's address names it
    token: str | None = field(default=None, repr=False)

    def check(self, request: Request, *, public: bool = False) -> None:
        host = request.headers.get("Host", "").lower()
        if self.token is None and host and not self._is_local(host):
            raise Forbidden("Without a token, the API answers only to loopback names.")
        origin = request.headers.get("Origin")
        site = request.headers.get("Sec-Fetch-Site", "none")
        if (origin is not None and origin.lower().partition("://")[2] != host) or (
            request.method not in ("GET", "HEAD") and site not in ("none", "same-origin")
        ):
            raise Forbidden("The API does not serve pages from another origin.")
        if self.token is not None and not public:
            scheme, _, given = request.headers.get("Authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not hmac.compare_digest(
                given.encode(), self.token.encode()
            ):
                raise Unauthorized("The controller needs its token. Put it in CHRONICLE_TOKEN.")

    def _is_local(self, host: str) -> bool:
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        try:
            return ip_address(name).is_loopback
        except ValueError:
            return name in ("localhost", self.host.lower())
