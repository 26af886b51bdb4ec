"""The rules of flows that are on their way from one path to another."""

from chronicle_ryu.controller.forwarding.rules import slot
from chronicle_ryu.controller.forwarding.tables import Objection, Tables, no_objection
from chronicle_ryu.controller.forwarding.wanted import Placed, Slots, slots_of
from chronicle_ryu.openflow.messages import Rule


class MovingRules:
    """What one reroute wants of the tables, besides the rules of its flows' present paths.

    A slot that may have flipped is frozen, since only reading it can tell what is right there.
    """

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._wanted = tables.wanted
        self._added: list[tuple[str, Rule]] = []
        self._frozen = self._wanted.freeze(slots_of(()))

    def freeze(self, slots: Slots) -> None:
        for switch, some in slots.items():
            self._frozen.slots[switch] |= some

    async def add(self, placed: Placed, objection: Objection = no_objection) -> None:
        """Raises Fault unless the switches then hold these rules."""
        self._added += (placed := list(placed))
        self._wanted.want(placed)
        await self._written(slots_of(placed), objection)

    async def delete(self, placed: Placed) -> None:
        self._wanted.drop(placed := list(placed))
        await self._written(slots_of(placed), no_objection)

    async def _written(self, slots: Slots, objection: Objection) -> None:
        self._wanted.thaw(self._frozen, slots)
        if fault := await self._tables.written(slots, objection):
            raise fault

    def end(self, slots: Slots) -> None:
        """Want nothing more in these slots. Their flows must be placed straight after this."""
        added, self._added = self._added, []
        for switch, rule in added:
            if slot(rule) in slots.get(switch, ()):
                self._wanted.drop([(switch, rule)])
            else:
                self._added.append((switch, rule))
        self._wanted.thaw(self._frozen, slots)

    def close(self) -> None:
        self._wanted.thaw(self._frozen)
