"""The API's listener, on eventlet."""

import io
import logging
from functools import partial
from typing import Any

import eventlet
from eventlet import wsgi
from eventlet.green import socket

from chronicle_ryu.controller.http.access import Access
from chronicle_ryu.controller.http.address import api_token, split_address
from chronicle_ryu.controller.http.api import Api, Process
from chronicle_ryu.controller.http.operators import Operators
from chronicle_ryu.controller.http.slow_clients import MOST_CLIENTS, Clients
from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.openflow.admission import is_loopback

log = logging.getLogger(__name__)

_TURN = 0.001  # seconds that a long answer leaves to the controller at a time


class _Http(wsgi.HttpProtocol):  # type: ignore[misc]
    def __init__(self, clients: Clients, state: Any, server: Any) -> None:
        self._stream = clients.admit(state[1])
        try:
            super().__init__(state, server)  # which serves the request
        finally:
            self._stream.release()

    def setup(self) -> None:
        self.connection = self.request
        self.rfile = io.BufferedReader(self._stream)
        self.wfile = io.BufferedWriter(self._stream, self.wbufsize)

    def get_environ(self) -> Any:
        # eventlet undoes chunking but does not say so, and werkzeug would then read no body.
        environ = super().get_environ()
        if environ["wsgi.input"].chunked_input:
            environ["wsgi.input_terminated"] = True
        return environ

    def log_message(self, *_: object) -> None:
        """It would print each malformed request line, with any token that is in it."""


class Server:
    """The API's listening socket, and the green threads that serve it."""

    def __init__(self, address: str) -> None:
        self._address = address
        host, port = split_address(address)
        self._access = Access(host, api_token(), Operators.of_this_process())
        self._listener = self._listen(host, port)

    def serve(self, process: Process) -> None:
        log.info("Chronicle's page and API are at http://%s", self._address)
        quiet = logging.getLogger(f"{__name__}.http")
        quiet.setLevel(logging.WARNING)
        wsgi.server(
            self._listener,
            Api(process, self._access, give_way=partial(eventlet.sleep, _TURN)),
            protocol=partial(_Http, Clients()),
            log=quiet,
            log_output=False,
            debug=False,
            max_size=MOST_CLIENTS,
            keepalive=False,
        )

    def _listen(self, host: str, port: int) -> Any:
        try:
            family, *_, endpoint = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
            if self._access.token is None and not is_loopback(endpoint[0]):
                raise InputError(
                    f"{host} is not loopback, so the API may listen there only with a token. "
                    "Put one in CHRONICLE_TOKEN, for the controller and for its commands."
                )
            return eventlet.listen(endpoint, family, backlog=MOST_CLIENTS, reuse_port=False)
        except OSError as error:
            raise ChronicleError(
                f"The API cannot listen on {self._address}: {error.strerror}. "
                "Is another controller running? CHRONICLE_API sets another address."
            ) from None
