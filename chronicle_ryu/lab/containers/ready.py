"""The controller's health check. It runs every few seconds, so it imports as little as it can."""

import sys

from chronicle_ryu.controller.http.client import ApiClient
from chronicle_ryu.model.errors import ChronicleError
from chronicle_ryu.model.settings import DEFAULT_API
from chronicle_ryu.model.units import format_list


def why_not_ready(client: ApiClient) -> str | None:
    try:
        status = client.status()
    except ChronicleError as error:
        return str(error)
    if status["ready"]:
        return None
    return f"The controller is waiting for {format_list(status['waiting_for'])}."


if __name__ == "__main__":
    sys.exit(why_not_ready(ApiClient(DEFAULT_API)))
