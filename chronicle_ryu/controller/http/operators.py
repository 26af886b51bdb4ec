"""The users of this machine who may change the network."""

import os
import pwd
from dataclasses import dataclass

from chronicle_ryu.model.units import format_list

_ROOT = 0


@dataclass(frozen=True)
class Operators:
    """The users who need no token: root, this process's user, and whoever started it with sudo."""

    uids: frozenset[int]

    @classmethod
    def of_this_process(cls) -> "Operators":
        sudo = os.environ.get("SUDO_UID", "")
        return cls(frozenset([_ROOT, os.geteuid(), *([int(sudo)] if sudo.isdecimal() else [])]))

    def __contains__(self, uid: int) -> bool:
        return uid in self.uids

    def __str__(self) -> str:
        return format_list(map(user_name, sorted(self.uids)))


def user_name(uid: int) -> str:
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return f"uid {uid}"
