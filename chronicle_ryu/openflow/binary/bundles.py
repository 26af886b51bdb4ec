"""The bodies of bundle messages, with the time properties that schedule them."""

from struct import Struct

from chronicle_ryu.openflow import errors
from chronicle_ryu.openflow.binary.elements import (
    MalformedMessage,
    encode_tlv,
    find_property,
    read,
    read_tlvs,
    split,
)
from chronicle_ryu.openflow.framing import HEADER
from chronicle_ryu.openflow.messages import (
    BundleAdd,
    BundleControl,
    BundleFeaturesReply,
    BundleFeaturesRequest,
    BundleFlag,
    BundleStep,
    TimeLimits,
)

_CONTROL = Struct("!IHH")  # bundle, step, flags
_ADD = Struct("!I2xH")  # bundle, flags
_FEATURES_REQUEST = Struct("!I4x")
_HAS_TIMESTAMP, _SET_LIMITS = 1, 2
_FEATURES_REPLY = Struct("!H6x")

_TIME_PROPERTY = 1  # its type in control and in features messages alike
_TIME = Struct("!QI4x")  # seconds, nanoseconds
_ONE_TIME = Struct("!4x16s")
_FOUR_TIMES = Struct("!4x16s16s16s16s")
_SECOND = 1_000_000_000

_EXPERIMENTER_PROPERTY = 0xFFFF
_REVALIDATION_ID = bytes.fromhex("0002c470 00000001")  # a locally administered OUI, and a type
_REVALIDATION = Struct("!8s4x16s")


def encode_control(message: BundleControl) -> bytes:
    body = _CONTROL.pack(message.bundle, message.step, message.flags)
    if message.time is None:
        return body
    return body + encode_tlv(_TIME_PROPERTY, _ONE_TIME.pack(_encode_time(message.time)))


def decode_control(body: bytes, xid: int) -> BundleControl:
    bundle, step, flags, properties = read(_CONTROL, body)
    if step > BundleStep.DISCARDED:
        raise MalformedMessage(errors.BUNDLE_BAD_TYPE, f"there is no bundle control type {step}")
    found = find_property(properties, _TIME_PROPERTY, _ONE_TIME)
    time = None if found is None else _decode_time(*found)
    return BundleControl(bundle, BundleStep(step), BundleFlag(flags), time, xid=xid)


def encode_add(message: BundleAdd, member: bytes) -> bytes:
    return _ADD.pack(message.bundle, message.flags) + member


def read_add(body: bytes) -> tuple[int, BundleFlag, int, bytes]:
    """Return an add's bundle and flags, and the type and bytes of the message inside."""
    bundle, flags, rest = read(_ADD, body)
    _, kind, length, _, _ = read(HEADER, rest, errors.BUNDLE_MSG_BAD_LEN)
    if length < HEADER.size:
        raise MalformedMessage(errors.BUNDLE_MSG_BAD_LEN, f"a message cannot be {length} bytes")
    member, _ = split(rest, length, errors.BUNDLE_MSG_BAD_LEN)
    return bundle, BundleFlag(flags), kind, member


def encode_features_request(message: BundleFeaturesRequest) -> bytes:
    if message.limits is None:
        # Either flag promises the property, and some switches read it without looking.
        if message.set_limits:
            raise ValueError("a request to set the time limits must carry them")
        return _FEATURES_REQUEST.pack(0)
    flags = _HAS_TIMESTAMP | (_SET_LIMITS if message.set_limits else 0)
    return _FEATURES_REQUEST.pack(flags) + _encode_limits(message.limits)


def decode_features_request(body: bytes, xid: int) -> BundleFeaturesRequest:
    flags, properties = read(_FEATURES_REQUEST, body)
    limits = _decode_limits(properties)
    if limits is None and flags & (_HAS_TIMESTAMP | _SET_LIMITS):
        raise MalformedMessage(errors.BAD_LEN, "the flags promise a time property that is missing")
    return BundleFeaturesRequest(limits, bool(flags & _SET_LIMITS), xid=xid)


def encode_features_reply(message: BundleFeaturesReply) -> bytes:
    body = _FEATURES_REPLY.pack(message.capabilities)
    if message.limits is not None:
        body += _encode_limits(message.limits)
    if message.revalidation:
        value = _REVALIDATION.pack(_REVALIDATION_ID, _encode_time(message.revalidation))
        body += encode_tlv(_EXPERIMENTER_PROPERTY, value)
    return body


def decode_features_reply(body: bytes, xid: int) -> BundleFeaturesReply:
    capabilities, properties = read(_FEATURES_REPLY, body)
    limits, revalidation = _decode_limits(properties), 0
    for kind, value in read_tlvs(properties, errors.PROPERTY_BAD_LEN):
        if kind == _EXPERIMENTER_PROPERTY and value.startswith(_REVALIDATION_ID):
            revalidation = _decode_time(read(_REVALIDATION, value, errors.PROPERTY_BAD_LEN)[1])
    return BundleFeaturesReply(BundleFlag(capabilities), limits, revalidation, xid=xid)


def _encode_limits(limits: TimeLimits) -> bytes:
    times = limits.accuracy, limits.max_future, limits.max_past, limits.timestamp
    return encode_tlv(_TIME_PROPERTY, _FOUR_TIMES.pack(*map(_encode_time, times)))


def _decode_limits(properties: bytes) -> TimeLimits | None:
    times = find_property(properties, _TIME_PROPERTY, _FOUR_TIMES)
    return None if times is None else TimeLimits(*map(_decode_time, times))


def _encode_time(time: int) -> bytes:
    return _TIME.pack(*divmod(time, _SECOND))


def _decode_time(data: bytes) -> int:
    seconds, nanoseconds = _TIME.unpack(data)
    if nanoseconds >= _SECOND:
        raise MalformedMessage(errors.PROPERTY_BAD_VALUE, f"{nanoseconds} ns is a second or more")
    return int(seconds * _SECOND + nanoseconds)
