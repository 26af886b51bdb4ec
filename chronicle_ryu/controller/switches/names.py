"""What each switch is called: as declared, else as it calls itself, else by its dpid."""

import re
from collections.abc import Callable, Mapping

from chronicle_ryu.controller.switches.channel import Channel, finish
from chronicle_ryu.controller.tasks import Tasks, Until
from chronicle_ryu.model.network import LOCAL_PORT
from chronicle_ryu.model.units import SECOND, format_dpid
from chronicle_ryu.openflow.messages import Other, Type

_TIME_TO_START_AFRESH = 2 * SECOND
_DESCRIPTION_REQUEST = Other(Type.MULTIPART_REQUEST, bytes(8))
_OWN_DESCRIPTION = slice(808, 1064)  # after the maker, the hardware, the software and the serial
# A word that a file can use as it is, and not one that all switches of some make report.
_USABLE = re.compile(r"(?!(none|null|local|tap\d*)$)[a-z][\w.-]{0,62}", re.ASCII | re.IGNORECASE)


class SwitchNames:
    """The name of each dpid. One controller never changes a name that it has given.

    A lab's next network often reuses dpids under other names, or names with other dpids. All that
    was found under the old name is then untrue, and `replaced` asks for a fresh controller.
    """

    def __init__(self, fixed: Mapping[int, str], save: Callable[[int, str], None]) -> None:
        """The `fixed` names are those that files or declared flows use."""
        self.by_dpid = dict(fixed)
        self.replaced: str | None = None  # how a switch showed that the network is another
        self._own: dict[int, list[str]] = {}  # what each of the others first called itself
        self._holders: dict[str, Channel] = {}  # of their names; open or not
        self._met: set[int] = set()  # the dpids that have connected
        self._save = save

    def would_rename(self, fixed: Mapping[int, str]) -> bool:
        """Whether these names give a known switch another name, or its name to another dpid."""
        dpids = {name: dpid for dpid, name in self.by_dpid.items()}
        return any(
            self.by_dpid.get(dpid, name) != name or dpids.get(name, dpid) != dpid
            for dpid, name in fixed.items()
        )

    def redeclare(self, before: Mapping[int, str], after: Mapping[int, str]) -> None:
        """A switch that is no longer declared keeps its name, if it has ever connected."""
        for dpid in before.keys() - after.keys():
            if dpid in self._met:
                self._save(dpid, before[dpid])
            else:
                del self.by_dpid[dpid]
        self.by_dpid.update(after)
        self._own = {dpid: own for dpid, own in self._own.items() if dpid not in after}

    def provisional(self, dpid: int) -> str:
        return self.by_dpid.get(dpid, format_dpid(dpid))

    async def settle(self, channel: Channel, tasks: Tasks) -> None:
        """Name a switch whose ports are known."""
        dpid = channel.dpid
        if dpid in self._own or dpid not in self.by_dpid:
            own = await _own_names(channel)
            if change := self._change(dpid, own):
                self.replaced = change
                # So that it gets none of the old network's rules.
                await Until(lambda: not channel.open, tasks.now + _TIME_TO_START_AFRESH)
            if not channel.open:
                return
            if dpid not in self.by_dpid:
                free = (name for name in own if name not in self.by_dpid.values())
                self.by_dpid[dpid], self._own[dpid] = next(free, format_dpid(dpid)), own
                self._save(dpid, self.by_dpid[dpid])
            self._holders[self.by_dpid[dpid]] = channel
        self._met.add(dpid)
        channel.name = self.by_dpid[dpid]

    def _change(self, dpid: int, own: list[str]) -> str | None:
        if not own or own == self._own.get(dpid):
            return None
        if dpid in self.by_dpid:
            return f"{own[0]} has the dpid that {self.by_dpid[dpid]} had"
        if own[0] in self._holders and not self._holders[own[0]].open:
            return f"{own[0]} has another dpid than it had"
        return None


async def _own_names(channel: Channel) -> list[str]:
    """The usable ones. Open vSwitch's LOCAL port has its bridge's name."""
    request = channel.request("its description", _DESCRIPTION_REQUEST)
    await finish([request])
    offers = [
        reply.body[_OWN_DESCRIPTION].partition(b"\0")[0].decode(errors="replace")
        for reply in request.replies
        if isinstance(reply, Other)
    ]
    if LOCAL_PORT in channel.ports:
        offers.append(channel.ports[LOCAL_PORT].name)
    return [name for name in offers if _USABLE.fullmatch(name)]
