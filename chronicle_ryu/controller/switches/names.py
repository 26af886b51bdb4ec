"""What each switch is called: as declared, else as it calls itself, else by its dpid."""

import re
from collections.abc import Callable, Mapping

from chronicle_ryu.controller.switches.channel import Channel, finish
from chronicle_ryu.model.network import LOCAL_PORT
from chronicle_ryu.model.units import format_dpid
from chronicle_ryu.openflow.messages import Other, Type

_DESCRIPTION_REQUEST = Other(Type.MULTIPART_REQUEST, bytes(8))
_OWN_DESCRIPTION = slice(808, 1064)  # after the maker, the hardware, the software and the serial
# A word that a file can use as it is, and not one that all switches of some make report.
_USABLE = re.compile(r"(?!(none|null|local|tap\d*)$)[a-z][\w.-]{0,62}", re.ASCII | re.IGNORECASE)


class SwitchNames:
    """The name of each dpid. Once a switch has one, it keeps it."""

    def __init__(self, fixed: Mapping[int, str], save: Callable[[int, str], None]) -> None:
        self.by_dpid = dict(fixed)
        self._save = save

    def provisional(self, dpid: int) -> str:
        return self.by_dpid.get(dpid, format_dpid(dpid))

    async def settle(self, channel: Channel) -> None:
        """Name a switch whose ports are known. Open vSwitch's LOCAL port has its bridge's name."""
        if channel.dpid not in self.by_dpid:
            request = channel.request("its description", _DESCRIPTION_REQUEST)
            await finish([request])
            offers = [
                reply.body[_OWN_DESCRIPTION].partition(b"\0")[0].decode(errors="replace")
                for reply in request.replies
                if isinstance(reply, Other)
            ]
            if LOCAL_PORT in channel.ports:
                offers.append(channel.ports[LOCAL_PORT].name)
            if not channel.open:
                return
            usable = (n for n in offers if _USABLE.fullmatch(n) and n not in self.by_dpid.values())
            self.by_dpid[channel.dpid] = next(usable, format_dpid(channel.dpid))
            self._save(channel.dpid, self.by_dpid[channel.dpid])
        channel.name = self.by_dpid[channel.dpid]
