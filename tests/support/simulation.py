"""A naive simulation, sharing no code with the verifier: one packet a flow each nanosecond."""

from collections import Counter, defaultdict

from chronicle_ryu.model.plan import Op


def differing_rules(flow):
    old, new = _rules(flow.old), _rules(flow.new)
    return {
        switch: Op.ADD if switch not in old else Op.DELETE if switch not in new else Op.MODIFY
        for switch in {**old, **new}
        if old.get(switch) != new.get(switch)
    }


def simulate(scenario, updates, window):
    """What goes wrong within a range of times.

    Returns {(link, time): (load, flows)} for overloads, and {(kind, flow, switch, time)}.
    """
    links = scenario.network.links
    times = {(update.flow, update.switch): update.at for update in updates}
    loads, users, strays = Counter(), defaultdict(set), set()
    for flow in scenario.flows:
        old, new = _rules(flow.old), _rules(flow.new)
        longest = sum(links[link].delay for link in flow.old.links + flow.new.links)
        for now in range(window.start - longest, window.stop):
            switch, visited = flow.old.switches[0], set()
            while switch != flow.old.switches[-1]:
                updated = now >= times.get((flow.name, switch), now + 1)
                link = (new if updated else old).get(switch)
                if switch in visited or link is None:
                    strays.add(
                        ("loop" if switch in visited else "black-hole", flow.name, switch, now)
                    )
                    break
                visited.add(switch)
                loads[link, now] += flow.demand
                users[link, now].add(flow.name)
                switch, now = link.target, now + links[link].delay
    overloads = {
        (link, now): (load, users[link, now])
        for (link, now), load in loads.items()
        if now in window and load > links[link].capacity
    }
    return overloads, {stray for stray in strays if stray[-1] in window}


def _rules(path):
    return {link.source: link for link in path.links}
