"""A list of switches as a path over a network's links. `v1:3` leaves v1 by its port 3."""

from itertools import pairwise
from typing import Any

from chronicle_ryu.config.network import DECLARE_SWITCH, LinkEnd, switch_by_dpid, written_dpid
from chronicle_ryu.config.syntax.document import Items, Node, Text
from chronicle_ryu.config.syntax.reader import Reader, no_such
from chronicle_ryu.config.syntax.values import BadValue
from chronicle_ryu.model.flow import Path
from chronicle_ryu.model.network import LinkId, Network
from chronicle_ryu.model.twins import path_back
from chronicle_ryu.model.units import format_list


class PathReader:
    """Reads lists of switches as paths, and checks them against a network.

    `every_link` says that the network has all its links, so that a hop without one is wrong.
    `every_switch` says that each switch must be declared; with `any_dpid`, unless it is written as
    its dpid. `if_empty` is the advice for a network that has no switch at all.
    """

    def __init__(
        self,
        reader: Reader,
        network: Network,
        *,
        every_link: bool,
        every_switch: bool = False,
        any_dpid: bool = False,
        if_empty: str = 'Add "links" to the "network" section.',
    ) -> None:
        self._reader = reader
        self._network = network
        self.every_link = every_link
        self._every_switch = every_switch
        self._any_dpid = any_dpid
        self._if_empty = if_empty
        self._switches = set(network.switches)
        if not every_switch:
            self._switches.update(end for link in network.links for end in link[:2])
        # Thousands of flows share a few hundred switches and links.
        self._ends: dict[str, LinkEnd] = {}
        self._links: dict[LinkId, LinkId] = {}

    def read(self, node: Node | None, where: str) -> Path | None:
        if isinstance(node, Items) and (path := self._over_known_hops(node.items)):
            return path
        written = self.as_written(node, where)
        return self.resolve(written, node, where) if written else None

    def _over_known_hops(self, items: list[Node]) -> Path | None:
        """The path, if it is right and each of its hops has been read before."""
        try:
            ends = [self._ends[item.text] for item in items]  # type: ignore[union-attr]
            # A plain tuple finds the LinkId that it equals, and is far quicker to make.
            hops: list[Any] = [(a.switch, b.switch, a.port) for a, b in pairwise(ends)]
            links = tuple([self._links[hop] for hop in hops])
        except (AttributeError, KeyError):
            return None
        switches = tuple([end.switch for end in ends])
        is_right = links and ends[-1].port is None and len(set(switches)) == len(switches)
        return Path(switches, links) if is_right else None

    def as_written(self, node: Node | None, where: str) -> Path | None:
        """The path with the ports that the file gives, not yet checked against the links."""
        if node is None:
            return None
        if not isinstance(node, Items) or not node.items:
            self._reader.report(node.line, f"{where}: write a list of switches, as [v1, v2, v5].")
            return None
        ends = [end for item in node.items if (end := self.end(item, where))]
        if len(ends) < len(node.items):
            return None
        switches = tuple([end.switch for end in ends])
        if len(set(switches)) < len(switches):
            seen: set[str] = set()
            for switch, item in zip(switches, node.items, strict=True):
                if switch in seen:
                    self._reader.report(
                        item.line, f"{where}: the path visits {switch} twice. Remove the loop."
                    )
                    return None
                seen.add(switch)
        if ends[-1].port is not None:
            self._reader.report(
                node.items[-1].line,
                f'{where}: the last switch takes no port. Write {switches[-1]}; "to" picks a host.',
            )
            return None
        hops = [LinkId(here.switch, there.switch, here.port) for here, there in pairwise(ends)]
        return Path(switches, tuple(hops))

    def resolve(self, path: Path, node: Node | None, where: str) -> Path | None:
        """The same path over the network's own links. `node` is its list, if a file has one."""
        links = []
        for index, hop in enumerate(path.links):
            try:
                if hop not in self._links:
                    self._links[hop] = self._link(hop)
                links.append(self._links[hop])
            except BadValue as error:
                at = node.items[index + 1] if isinstance(node, Items) else node
                self._reader.report(at.line if at else None, f"{where}: {error}")
        return Path(path.switches, tuple(links)) if len(links) == len(path.links) else None

    def way_back(self, path: Path) -> Path:
        """The path backwards, over the same cables. Raises BadValue if there is no such way."""
        back = path_back(path, self._network)
        for hop in back.links:
            links = self._network.links_between(*hop)
            if len(links) > 1:
                raise BadValue(
                    f"there are {len(links)} links back from {hop.source} to {hop.target}. Give "
                    "the ports at both ends of each, so that the way back is known."
                )
            if self.every_link and hop not in self._network.links:
                raise BadValue(
                    f"there is no link back from {hop.source} to {hop.target}. Choose a path "
                    "whose links run both ways."
                )
        return back

    def end(self, node: Node, where: str) -> LinkEnd | None:
        if isinstance(node, Text) and node.text in self._ends:
            return self._ends[node.text]
        end = self._reader.value(node, self._parse_end, where)
        if end and isinstance(node, Text):
            self._ends[node.text] = end
        return end

    def _parse_end(self, text: str) -> LinkEnd:
        end = LinkEnd.parse(text, self._switches)
        if end.switch not in self._switches:
            if name := switch_by_dpid(end.switch, self._network):
                return end._replace(switch=name)
            if self._every_switch and not (self._any_dpid and written_dpid(end.switch) is not None):
                raise BadValue(no_such("switch", end.switch, self._switches, DECLARE_SWITCH))
            if self.every_link:
                known = f"The switches are {format_list(sorted(self._switches))}."
                advice = known if self._switches else self._if_empty
                raise BadValue(no_such("switch", end.switch, self._switches, advice))
        return end

    def _link(self, hop: LinkId) -> LinkId:
        source, target, port = hop
        links = self._network.links_between(source, target, port)
        if len(links) == 1:
            # Before discovery, the port that the file gives may be all that is known of it.
            return hop if port is not None and not self.every_link else links[0].id
        if not links and not self.every_link:
            return hop
        parallel = self._network.links_between(source, target)
        choices = " or ".join(str(LinkEnd(source, link.source_port)) for link in parallel)
        if links:
            raise BadValue(
                f"there are {len(links)} links from {source} to {target}. "
                f"Choose one by its port: {choices}."
            )
        if parallel:
            raise BadValue(f"port {port} of {source} does not lead to {target}. Write {choices}.")
        neighbours = sorted(self._network.neighbours(source))
        if len(neighbours) > 1:
            advice = f"The neighbours of {source} are {format_list(neighbours)}."
        elif neighbours:
            advice = f"The only neighbour of {source} is {neighbours[0]}."
        else:
            advice = f"No link leaves {source}."
        raise BadValue(f"there is no link from {source} to {target}. {advice}")
