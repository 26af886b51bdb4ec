"""The ports by which a rule that another application wrote may send packets out of a switch."""

from collections.abc import Iterable, Iterator, Mapping
from struct import Struct

from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow.binary.actions import decode_actions
from chronicle_ryu.openflow.binary.elements import ANY, MalformedMessage, read, split
from chronicle_ryu.openflow.dialect import Dialect
from chronicle_ryu.openflow.messages import (
    Action,
    Other,
    OtherAction,
    OtherInstruction,
    Output,
    Type,
)

Groups = Mapping[int, tuple[Action, ...]]  # the actions of all the buckets of each

_HEAD = Struct("!H6x")  # of a multipart message: its type
_GROUP_DESC = 7
_GROUP_ACTION, _WRITE_ACTIONS, _EXPERIMENTER = 22, 3, 0xFFFF
_GROUP_13, _BUCKET_13 = Struct("!H2xI"), Struct("!H14x")  # each begins with its length
_GROUP_15, _BUCKET_15 = Struct("!H2xIH6x"), Struct("!HH4x")  # and these have their list's too


def groups_request(dialect: Dialect) -> Other:
    """Asks a switch to describe all its groups."""
    every_group = bytes.fromhex("fffffffc 00000000") if dialect is Dialect.OF15 else b""
    return Other(Type.MULTIPART_REQUEST, _HEAD.pack(_GROUP_DESC) + every_group)


def read_groups(reply: Other, dialect: Dialect) -> Groups:
    """The groups in one part of the answer to that. Raises MalformedMessage."""
    groups, (_, data) = {}, read(_HEAD, reply.body)
    for entry in _entries(data):
        if dialect is Dialect.OF15:
            _, number, length, buckets = read(_GROUP_15, entry)
            parts = (read(_BUCKET_15, bucket) for bucket in _entries(buckets[:length]))
            actions = b"".join(rest[:size] for _, size, rest in parts)
        else:
            _, number, buckets = read(_GROUP_13, entry)
            actions = b"".join(read(_BUCKET_13, bucket)[-1] for bucket in _entries(buckets))
        groups[number] = decode_actions(actions)
    return groups


def exits(actions: Iterable[Action], groups: Groups) -> set[int]:
    """The ports, reserved ones too, that these actions and the groups that they call output to.

    ANY stands for what cannot be followed: a vendor's action, or a group that is not in `groups`.
    """
    ports, called, left = set(), set(), list(actions)
    while left:
        action = left.pop()
        if isinstance(action, Output):
            ports.add(action.port)
        elif isinstance(action, OtherAction):
            kind, number = (int.from_bytes(p, "big") for p in (action.data[:2], action.data[4:8]))
            if kind == _EXPERIMENTER:
                ports.add(ANY)
            elif isinstance(action, OtherInstruction):
                left += decode_actions(action.data[8:]) if kind == _WRITE_ACTIONS else ()
            elif kind == _GROUP_ACTION and number not in called:
                called.add(number)
                left += groups.get(number, [Output(ANY)])
    return ports


def _entries(data: bytes) -> Iterator[bytes]:
    """The entries of a list in which each begins with its own length."""
    while data:
        if not (length := int.from_bytes(data[:2], "big")):
            raise MalformedMessage(errors.BAD_LEN, "an entry of a group has no length")
        entry, data = split(data, length)
        yield entry
