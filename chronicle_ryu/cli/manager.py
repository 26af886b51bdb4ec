"""The `ryu-manager` command: Ryu's flags and applications, on any supported Python."""

import sys
from typing import Any

from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.openflow import launcher


def main() -> None:
    try:
        launcher.run(_guard)
    except ChronicleError as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _guard(rest_routes: Any) -> Any:
    # Not imported before the launcher has patched the standard library for eventlet.
    from chronicle_ryu.controller.http.access import for_operators

    return for_operators(rest_routes)


if __name__ == "__main__":
    main()
