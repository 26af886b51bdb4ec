"""Small scenarios, written out or random, with delays of a few nanoseconds."""

from chronicle_ryu.model.flow import Flow, Path
from chronicle_ryu.model.network import Link, Network
from chronicle_ryu.model.scenario import Scenario


def scenario_of(paths, capacity=1, delays=None):
    """Flows of demand 1 from {name: (old switches, new switches)}; delays default to 1."""
    flows = tuple(Flow(name, 1, *map(Path.through, pair)) for name, pair in paths.items())
    hops = dict.fromkeys(link[:2] for flow in flows for link in flow.old.links + flow.new.links)
    links = (Link(*hop, capacity, (delays or {}).get(hop, 1)) for hop in hops)
    return Scenario(Network.of(links), flows)


def random_scenario(random):
    """A full mesh with parallel links, where paths have several blocks and often cross."""
    switches = list("abcdefgh")
    links = {
        (source, target, port): Link(
            source, target, random.randint(2, 6), random.randint(0, 4), source_port=port
        )
        for source in switches
        for target in switches
        for port in (1, 2)
        if source != target
    }

    def path(first, last, others):
        names = (first, *random.sample(others, random.randint(0, len(others))), last)
        hops = Path.through(names).links
        return Path(names, tuple(hop._replace(port=random.choice((1, 1, 1, 2))) for hop in hops))

    flows = []
    for number in range(random.randint(1, 4)):
        first, last, *others = random.sample(switches, len(switches))
        old = path(first, last, others)
        new = old if random.random() < 0.15 else path(first, last, others)
        flows.append(Flow(f"f{number}", random.randint(1, 3), old, new))
    return Scenario(Network.of(links.values()), tuple(flows))
