"""Keys and certificates, made by the very commands that docs/guides/machines.md gives."""

import re
import ssl
import subprocess
from pathlib import Path

_PAGE = Path(__file__).parents[2] / "docs/guides/machines.md"
_FAULTY = """
openssl x509 -req -in s1.csr -CA switch-ca.pem -CAkey switch-ca.key -days -1 -out expired.pem
openssl pkey -in s1.key -aes128 -passout pass:secret -out locked.key
"""


def make_certificates(directory):
    [commands] = re.findall(r"```sh\n(.*?)```", _PAGE.read_text(), re.S)
    subprocess.run(["sh", "-ec", commands + _FAULTY], cwd=directory, check=True)


def switch_context(certificate="s1.pem", key="s1.key"):
    """A switch's end, from the files in the working directory."""
    context = ssl.create_default_context(cafile="controller-ca.pem")
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if certificate:
        context.load_cert_chain(certificate, key)
    return context


def controller_context(name="controller", ca="switch-ca.pem"):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(f"{name}.pem", f"{name}.key")
    context.load_verify_locations(ca)
    context.verify_mode = ssl.CERT_REQUIRED
    return context
