"""The `ryu-manager` command: Ryu's flags and applications, on any supported Python."""

import sys

from chronicle_ryu.model.errors import ChronicleError, InputError
from chronicle_ryu.openflow import launcher


def main() -> None:
    try:
        launcher.run()
    except ChronicleError as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


if __name__ == "__main__":
    main()
