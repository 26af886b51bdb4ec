"""Actions, and the instructions that hold them.

A rule's actions are its apply-actions instruction, followed by its other instructions, whole.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from struct import Struct

from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow.binary.elements import TLV, MalformedMessage, read, remembering, split
from chronicle_ryu.openflow.messages import (
    CONTROLLER_PORT,
    Action,
    ErrorCode,
    OtherAction,
    OtherInstruction,
    Output,
    PopVlan,
    PushVlan,
    SetVlan,
)

_OUTPUT_TYPE = 0
_OUTPUT = Struct("!HHIH6x")  # type, length, port, how much of the frame the controller gets
_WHOLE_FRAME = 0xFFFF  # OFPCML_NO_BUFFER
_PUSH_VLAN = bytes.fromhex("0011 0008 8100 0000")
_POP_VLAN = bytes.fromhex("0012 0008 0000 0000")
_SET_VLAN = bytes.fromhex("0019 0010 8000 0c02")  # a set-field, up to the value of vlan_vid
_APPLY_TYPE = 4
_APPLY = Struct("!HH4x")


def encode_actions(actions: Sequence[Action]) -> bytes:
    return b"".join(map(_encode_action, actions))


def decode_actions(data: bytes) -> tuple[Action, ...]:
    return tuple(
        _decode_output(element) if kind == _OUTPUT_TYPE else _decode_other(element)
        for kind, element in _elements(data, errors.ACTION_BAD_LEN)
    )


@lru_cache(1024)
def encode_instructions(actions: tuple[Action, ...]) -> bytes:
    applied = others = b""
    for action in actions:
        if isinstance(action, OtherInstruction):
            others += action.data
        else:
            applied += _encode_action(action)
    if not applied:
        return others
    return _APPLY.pack(_APPLY_TYPE, _APPLY.size + len(applied)) + applied + others


@remembering(1024)
def decode_instructions(data: bytes) -> tuple[Action, ...]:
    elements = list(_elements(data, errors.INSTRUCTION_BAD_LEN))
    applied = [element[_APPLY.size :] for kind, element in elements if kind == _APPLY_TYPE]
    if len(applied) > 1:
        raise MalformedMessage(errors.DUP_INST, "a rule has two lists of actions to apply")
    others = (OtherInstruction(element) for kind, element in elements if kind != _APPLY_TYPE)
    return (*decode_actions(b"".join(applied)), *others)


def _encode_action(action: Action) -> bytes:
    if isinstance(action, Output):
        max_len = _WHOLE_FRAME if action.port == CONTROLLER_PORT else 0
        return _OUTPUT.pack(_OUTPUT_TYPE, _OUTPUT.size, action.port, max_len)
    if isinstance(action, OtherAction):
        return action.data
    if isinstance(action, SetVlan):
        return _SET_VLAN + action.vid.to_bytes(2, "big") + bytes(6)
    return _PUSH_VLAN if isinstance(action, PushVlan) else _POP_VLAN


def _decode_other(data: bytes) -> Action:
    known = PushVlan(), PopVlan(), SetVlan(int.from_bytes(data[8:10], "big"))
    return next((each for each in known if _encode_action(each) == data), OtherAction(data))


def _decode_output(data: bytes) -> Output:
    if len(data) != _OUTPUT.size:
        raise MalformedMessage(errors.ACTION_BAD_LEN, f"an output cannot be {len(data)} bytes long")
    _, _, port, _ = _OUTPUT.unpack(data)
    return Output(port)


def _elements(data: bytes, code: ErrorCode) -> Iterator[tuple[int, bytes]]:
    """Yield each action's or instruction's type, and all its bytes."""
    while data:
        kind, length, _ = read(TLV, data, code)
        if length == 0 or length % 8:
            raise MalformedMessage(code, f"an action or instruction cannot be {length} bytes long")
        element, data = split(data, length, code)
        yield kind, element
