"""Every route, and every command that needs a controller, tried once on a lab of built-in switches.

The same tour made the record, so the two can be compared stop by stop.
"""

import contextlib
import http.client
import json
import os
import signal
import subprocess
import sys
import time

from prometheus_client.parser import text_string_to_metric_families

from tests.release.surface import CONFIGS, INPUTS, UNSET, chronicle, keys, resolve, schema_keys
from tests.support.manager import free_port
from tests.support.processes import wait_until

RING = CONFIGS / "ring.yaml"
CHRONICLE = (sys.executable, "-c", "from chronicle_ryu.cli import main; main()")
ENVIRONMENT = {name: value for name, value in os.environ.items() if name not in UNSET}


def request(api, method, path, body=None, headers=None):
    """The status, the media type and the text of the answer."""
    with contextlib.closing(http.client.HTTPConnection(api, timeout=30)) as connection:
        connection.request(method, path, body, headers or {})
        response = connection.getresponse()
        return response.status, response.headers.get_content_type(), response.read().decode()


def get(api, path):
    status, _, text = request(api, "GET", path)
    assert status == 200, text
    return json.loads(text)


@contextlib.contextmanager
def running(*argv, **options):
    """A process that is sent SIGTERM at the end of the block, and killed if that is not enough."""
    with subprocess.Popen(argv, text=True, **{"env": ENVIRONMENT} | options) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGTERM)
            try:
                process.wait(30)
            finally:
                process.kill()


class Tour:
    """`facts` holds, for each stop, its exit or HTTP status and the keys of its document."""

    def __init__(self):
        self.api = f"127.0.0.1:{free_port()}"
        self.facts = {}

    def run(self):
        lab = ("lab", RING, "--switch", "builtin", "--api", self.api, "--json")
        with running(*CHRONICLE, *lab, stdout=subprocess.PIPE) as process:
            described = keys(json.loads(process.stdout.readline()))
            self._reroute_by_commands()
            self._reroute_by_routes()
            self._look()
            self._make_mistakes()
            self._command("lab traffic", "--seconds", "0.2")
            self._command("lab reload")
        self.facts["chronicle lab up"] = described | {f"status {process.returncode}"}
        return self.facts

    def _reroute_by_commands(self):
        self._command("apply --dry-run", RING)
        self._command("apply", RING)
        self._command("show")
        self._command("rollback")
        self._command("drain --dry-run", "north")
        self._command("apply --at +2h --no-wait", RING)
        self._command("cancel")

    def _reroute_by_routes(self):
        number = self._route("POST /v1/reroutes?name=tonight&scheme=timed", RING.read_bytes())["id"]
        summary = f"/v1/reroutes/{number}/summary"
        wait_until(lambda: get(self.api, summary)["finished"], "the reroute to finish")
        self._route("GET /v1/reroutes/{id}", id=number)
        self._route("GET /v1/reroutes/{id}/summary", id=number)
        self._route("GET /v1/reroutes/{id}/picture", id=number, read=False)  # Its form may change.
        self._route("POST /v1/reroutes/{id}/cancel", id=number, note="too late")
        later = time.time_ns() + 3600 * 10**9
        rollback = "POST /v1/reroutes/{id}/rollback?at_ns={at}&dry_run=false&allow_overload=true"
        waiting = self._route(rollback, id=number, at=later)["id"]
        self._route("POST /v1/reroutes/{id}/cancel", id=waiting)

    def _look(self):
        wait_until(
            lambda: None not in (flow["rate_bps"] for flow in get(self.api, "/v1/flows")["flows"]),
            "the rates to be measured",
        )
        for name in ("status", "topology", "flows", "history"):
            self._command(name)
        for path in ("", "health", "v1/status", "v1/topology", "v1/flows", "v1/reroutes?limit=99"):
            self._route(f"GET /{path}")
        self._route("GET /metrics")
        self._route("GET /v1/openapi.json", read=False)
        self.facts["metrics"] = metrics(request(self.api, "GET", "/metrics")[2])
        self.facts["description"] = description(get(self.api, "/v1/openapi.json"))

    def _make_mistakes(self):
        self._command("apply", INPUTS / "mistake.yaml", note="invalid")
        self._command("apply", INPUTS / "too-much.yaml", note="refused")
        self._route("GET /v1/reroutes/9999")
        self._route("GET /v1/reroutes?limit=0")
        self._route("POST /v1/reroutes?dry_ran=true", RING.read_bytes())

    def _command(self, words, *arguments, note=""):
        result = chronicle(*words.split(), *arguments, "--json", CHRONICLE_API=self.api)
        assert result.stdout, f"{words}: {result.stderr}"
        document = json.loads(result.stdout)
        found = keys(document) | {f"status {result.exit_code}"}
        if document.get("finished"):
            found.add(f"state {document['state']}")
        self.facts[_label(f"chronicle {words}", note)] = found

    def _route(self, route, body=None, *, read=True, note="", **values):
        status, media_type, text = request(self.api, *route.format(**values).split(), body)
        document = json.loads(text) if read and media_type == "application/json" else None
        self.facts[_label(route, note)] = keys(document) | {f"status {status}", media_type}
        return document


def _label(stop, note):
    return f"{stop} ({note})" if note else stop


def metrics(text):
    """Each series with its type and its labels, and the outcomes that are counted."""
    found = set()
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            if not sample.name.endswith("_created"):  # These are the client library's own.
                found.add(f"{sample.name} is of a {family.type}")
                found |= {f"{sample.name} has the label {label}" for label in sample.labels}
            if outcome := sample.labels.get("outcome"):
                found.add(f"{family.name} counts {outcome}")
    return found


def description(openapi):
    """Each route's parameters and replies, as its OpenAPI description gives them."""
    found = set()
    for path, methods in openapi["paths"].items():
        for method, operation in methods.items():
            route = f"{method.upper()} {path}"
            found.add(f"{route} is named {operation['operationId']}")
            for each in (resolve(each, openapi) for each in operation.get("parameters", ())):
                name = f"{route} takes {each['name']} in its {each['in']}"
                found |= {name} | schema_keys(each["schema"], openapi, name)
            for status, response in operation["responses"].items():
                for media_type, content in resolve(response, openapi)["content"].items():
                    name = f"{route} answers {status} {media_type}"
                    found |= {name} | schema_keys(content["schema"], openapi, f"{name} ")
    return found
