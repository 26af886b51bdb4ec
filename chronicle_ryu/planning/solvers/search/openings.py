"""Ways to time one flow's flips, whatever other flows do. Each lists a time for every block."""

from collections.abc import Iterator

from chronicle_ryu.planning.traffic.blocks import Route

Times = tuple[int, ...]


def openings(route: Route) -> Iterator[Times]:
    """At least one of them has no loop."""
    if route.crosses:
        yield backwards(route)
    yield (0,) * len(route.blocks)
    if len(route.blocks) > 1 and not route.crosses:
        yield _in_gaps(route)


def _old_arrivals(route: Route) -> dict[str, int]:
    """The delay from the source to each fork, in the old path's order."""
    arrivals = {}
    position = elapsed = 0
    while position < len(route.forks):
        fork = route.forks[position]
        arrivals[fork.switch] = elapsed
        position, elapsed = fork.old.end, elapsed + fork.old.delay
    return arrivals


def _in_gaps(route: Route) -> Times:
    """Flip each shortcut in the gap that detours before it open, so the flow never doubles.

    Blocks form the shortest runs in which the new path is never ahead of the old. A run starts
    at 0, and each of its flips follows the last old packet.
    """
    arrivals = _old_arrivals(route)
    times: list[int] = []
    run: list[int] = []
    ahead = 0
    for block in reversed(route.blocks):
        run.append(arrivals[block.switch])
        ahead += block.old.delay - block.new.delay
        if ahead <= 0 or block is route.blocks[0]:
            times += (arrival - run[-1] for arrival in run)
            run, ahead = [], 0
    return tuple(reversed(times))


def backwards(route: Route, guard: int = 0) -> Times:
    """From the new path's end to its start, so that no packet can loop.

    A packet that meets one new rule meets only new ones from there on. And a switch waits for the
    last packet that has come the old way through any switch to which its new rule leads.
    """
    arrivals = _old_arrivals(route)
    rank = {switch: position for position, switch in enumerate(arrivals)}
    flipping = {block.switch for block in route.blocks}
    last_sent = [-sum(fork.old.delay for fork in route.forks)] * len(rank)  # to pass by an old rule
    times: list[int] = []
    at = 0
    for fork in reversed(route.forks):
        at = max(0, at - fork.new.delay + (guard if times else 0))
        if fork.switch in flipping:
            position, arrival = rank[fork.switch], arrivals[fork.switch]
            if position:
                at = max(at, max(last_sent[:position]) + arrival + guard)
            last_sent[position] = at - arrival
            times.append(at)
    return tuple(reversed(times))
