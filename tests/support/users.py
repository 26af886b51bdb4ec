"""Acting as another user of the machine, which takes root."""

import contextlib
import os

NOBODY = 65534
SUDOER = 54321  # has no name


def as_user(uid):
    """The options that have `subprocess` run a program as this user."""
    return {"user": uid, "group": uid, "extra_groups": []}


@contextlib.contextmanager
def acting_as(uid):
    """The sockets that are made in the block are this user's."""
    os.seteuid(uid)
    try:
        yield
    finally:
        os.seteuid(0)
