"""The controller's end of TLS, in place of the framework's. To be run on eventlet.

Ryu uses its TLS context for the first switch only. For the others it calls `ssl.wrap_socket`,
which Python 3.12 dropped, and with no certificate. Neither framework limits a handshake's time.
"""

import contextlib
import socket
import ssl
import time
from collections.abc import Callable
from typing import Any

from chronicle_ryu.model.errors import InputError
from chronicle_ryu.openflow import peer_log
from chronicle_ryu.openflow.admission import Serve
from chronicle_ryu.openflow.tls import File, explain, load_files

_HANDSHAKE_SECONDS = 10
_LINGER_SECONDS = 1


def check_flags(key: str | None, certificate: str | None, ca: str | None) -> None:
    """Refuse a part of the flags: the framework would listen in the clear, or admit any peer."""
    needed = {"--ctl-privkey": key, "--ctl-cert": certificate, "--ca-certs": ca}
    missing = [flag for flag, path in needed.items() if path is None]
    if missing == ["--ca-certs"]:
        raise InputError(
            "cannot set up TLS: any peer could connect as a switch. "
            "Give --ca-certs too, with the CA that signed the switches' certificates."
        )
    if 0 < len(missing) < len(needed):
        raise InputError(f"cannot set up TLS: give {' and '.join(missing)} too.")


def over_tls(
    serve: Serve,
    timeout: Callable[[float, bool], contextlib.AbstractContextManager[Any]],
    ssl_ctx: ssl.SSLContext,
    certfile: str,
    keyfile: str,
    ca_certs: str,
    ciphers: str | None = None,
    **_: Any,
) -> Serve:
    """Wrap `serve`, so that each connection first goes through a TLS handshake.

    `timeout` is eventlet's. The arguments after it are those of the framework's listener.
    """
    ca = File("--ca-certs", ca_certs)
    load_files(ssl_ctx, File("--ctl-privkey", keyfile), File("--ctl-cert", certfile), ca)
    if ciphers is not None:
        try:
            ssl_ctx.set_ciphers(ciphers)
        except ssl.SSLError:
            raise InputError(f'cannot set up TLS: "{ciphers}" names no cipher.') from None

    def shake_hands(secured: ssl.SSLSocket) -> str | None:
        """Return the reason for a failure. The time limit is for the whole, not for each read."""
        with timeout(_HANDSHAKE_SECONDS, False):
            try:
                secured.do_handshake()
            except OSError as error:
                return explain(error)
            return None
        return f"it did not finish the handshake in {_HANDSHAKE_SECONDS} s"

    def serve_securely(connection: Any, peer: Any) -> None:
        try:
            secured = ssl_ctx.wrap_socket(
                connection, server_side=True, do_handshake_on_connect=False
            )
        except OSError as error:
            peer_log.warn(f"No TLS session with {peer[0]}: {explain(error)}.")
            connection.close()
            return
        with secured:
            if failure := shake_hands(secured):
                peer_log.warn(f"No TLS session with {peer[0]}: {failure}.")
                # Closing with bytes unread sends a reset, which can cost the peer our alert.
                with timeout(_LINGER_SECONDS, False), contextlib.suppress(OSError):
                    secured.shutdown(socket.SHUT_WR)
                    while secured.recv(4096):
                        time.sleep(0)
            else:
                serve(_Session(secured, peer[0]), peer)

    return serve_securely


class _Session:
    """A TLS socket that ends as the framework expects a plain one to."""

    def __init__(self, secured: ssl.SSLSocket, host: str) -> None:
        self._secured = secured
        self._host = host
        self._ending = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._secured, name)

    def recv(self, size: int) -> bytes:
        try:
            return self._secured.recv(size)
        except ssl.SSLError as error:
            # The framework takes this for a timeout, and reads again without yielding.
            if not self._ending:
                peer_log.warn(f"Lost the TLS session with {self._host}: {explain(error)}.")
            return b""

    def shutdown(self, how: int) -> None:
        self._ending = True
        # A TLS socket's own shutdown drops the session under the thread that is reading from it.
        socket.SocketType.shutdown(self._secured, how)
