"""Reading the switches' clocks."""

from collections.abc import Sequence

from chronicle_ryu.controller.switches.channel import Channel, confirm
from chronicle_ryu.openflow.messages import BundleFeaturesReply, BundleFeaturesRequest


async def read_clocks(channels: Sequence[Channel]) -> None:
    """Take one more reading from each switch that tells the time."""
    requests = [
        channel.request("a reading of its clock", BundleFeaturesRequest())
        for channel in channels
        if channel.limits is not None
    ]
    await confirm(requests)
    for request in requests:
        reply = request.replies[-1]
        if isinstance(reply, BundleFeaturesReply) and reply.limits and request.answered_at:
            request.channel.limits = reply.limits
            request.channel.flips.revalidation = reply.revalidation
            timing = request.channel.timing
            timing.add_clock_reading(request.sent_at, reply.limits.timestamp, request.answered_at)
