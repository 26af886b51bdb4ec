"""The API of a simulated network's controller. Every reply is held to the OpenAPI description."""

import re

from jsonschema import Draft202012Validator
from werkzeug.test import Client

from chronicle_ryu.controller.http.access import Access
from chronicle_ryu.controller.http.api import DESCRIPTION, Api
from chronicle_ryu.controller.http.metrics import Metrics


def _closed(schema):
    """So that a key that the description leaves out is a failure too."""
    if isinstance(schema, list):
        return [_closed(each) for each in schema]
    if not isinstance(schema, dict):
        return schema
    closed = {key: _closed(value) for key, value in schema.items()}
    is_whole = "$ref" in schema or "properties" in schema
    return closed | {"unevaluatedProperties": False} if is_whole else closed


def _open_at_top(schema):
    return {key: value for key, value in _closed(schema).items() if key != "unevaluatedProperties"}


_SCHEMAS = {name: _open_at_top(each) for name, each in DESCRIPTION["components"]["schemas"].items()}


def assert_described(method, path, status, media_type, body):
    operation = DESCRIPTION["paths"].get(re.sub(r"/\d+", "/{id}", path), {}).get(method.lower())
    response = DESCRIPTION["components"]["responses"]["Error"]
    if status < 400:
        response = operation["responses"][str(status)]
    schema = _closed(response["content"][media_type]["schema"])
    Draft202012Validator(schema | {"components": {"schemas": _SCHEMAS}}).validate(body)


class SimulatedApi(Client):
    framework = "a framework"

    def __init__(self, network, token=None):
        super().__init__(Api(self, Access(token=token)))
        self.network, self.controller = network, network.controller
        self.metrics = Metrics(lambda: self.controller)
        self.controller.reroutes.on_finish = self.metrics.count

    def wake(self):
        return self.network.now

    def compute(self, work):
        return work()

    def open(self, *args, **kwargs):
        reply = super().open(*args, **kwargs)
        request, body = reply.request, reply.json if reply.is_json else reply.text
        assert_described(request.method, request.path, reply.status_code, reply.mimetype, body)
        return reply
