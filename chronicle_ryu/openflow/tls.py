"""What both ends of a TLS channel need: their files loaded, and their failures put in words."""

import re
import ssl
from pathlib import Path
from typing import NamedTuple, NoReturn

from chronicle_ryu.model.errors import InputError

_NO_TLS = "it does not speak TLS; use ssl: at both ends"
_DISTRUSTED = "it does not trust our certificate; give it the CA that signed ours"
_OLD = "it has no version of TLS in common with us; use TLS 1.2 or later"
_REASONS = {
    "PEER_DID_NOT_RETURN_A_CERTIFICATE": "it sent no certificate; give it a key and a certificate",
    "WRONG_VERSION_NUMBER": _NO_TLS,
    "UNKNOWN_PROTOCOL": _NO_TLS,
    "HTTP_REQUEST": _NO_TLS,
    "UNSUPPORTED_PROTOCOL": _OLD,
    "TLSV1_ALERT_PROTOCOL_VERSION": _OLD,
    "TLSV1_ALERT_UNKNOWN_CA": _DISTRUSTED,
    "SSLV3_ALERT_BAD_CERTIFICATE": "it refused our certificate",
    "SSLV3_ALERT_CERTIFICATE_EXPIRED": "by its clock, our certificate has expired",
}
# OpenSSL's results of verification for a chain that ends at no trusted CA.
_UNKNOWN_ISSUER = {2, 18, 19, 20, 21}


class File(NamedTuple):
    """A PEM file, and the option that named it."""

    option: str
    path: str

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"cannot set up TLS: {problem} ({self.option} {self.path}).")


def load_files(context: ssl.SSLContext, key: File, certificate: File, ca: File) -> None:
    """Give a context its identity, and have it accept only peers that the CA has signed."""
    for file in (key, certificate, ca):
        try:
            Path(file.path).open("rb").close()
        except OSError as error:
            file.refuse(str(error.strerror))
    # OpenSSL's error for a pair does not say which of the two is at fault.
    _trust(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), certificate)
    try:
        context.load_cert_chain(
            certificate.path,
            key.path,
            lambda: key.refuse("the key has a passphrase; remove it with `openssl pkey`"),
        )
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            key.refuse(f"the key does not belong to the certificate {certificate.path}")
        if error.reason and error.reason.endswith(("TOO_SMALL", "TOO_WEAK")):
            certificate.refuse(f"the certificate is too weak: {explain(error)}; make a new one")
        key.refuse("the file holds no private key in PEM form")
    _trust(context, ca)
    context.verify_mode = ssl.CERT_REQUIRED
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.options |= ssl.OP_NO_RENEGOTIATION  # so that a write never has to wait for a read


def explain(error: OSError) -> str:
    """Why a session with a peer failed. The peer is "it"."""
    if isinstance(error, ssl.SSLCertVerificationError):
        if error.verify_code in _UNKNOWN_ISSUER:
            return "its certificate is not signed by the CA that we trust"
        return f"its certificate is refused: {error.verify_message.rstrip('.')}"
    if isinstance(error, ssl.SSLEOFError | ssl.SSLZeroReturnError | ConnectionError):
        return "it hung up"
    if reason := getattr(error, "reason", None):
        return _REASONS.get(reason, reason.lower().replace("_", " "))
    return re.sub(r" \(_ssl\.c:\d+\)", "", error.strerror or str(error))


def _trust(context: ssl.SSLContext, file: File) -> None:
    try:
        context.load_verify_locations(file.path)
    except ssl.SSLError:
        file.refuse("the file holds no certificate in PEM form")
