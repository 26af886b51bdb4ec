"""A naive simulation, sharing no code with the verifier: one packet a flow each nanosecond."""

from collections import Counter, defaultdict

from chronicle_ryu.model.plan import Op

OUT = "out"  # the rule on a path's last switch


def differing_rules(flow):
    old, new = rules_of(flow.old), rules_of(flow.new)
    return {
        switch: Op.ADD if switch not in old else Op.DELETE if switch not in new else Op.MODIFY
        for switch in {**old, **new}
        if old.get(switch) != new.get(switch)
    }


def simulate(scenario, updates, window):
    """What goes wrong within a range of times, the first of which is before any update.

    Returns {(link, time): (load, flows)} for overloads, and {(kind, flow, switch, time)}.
    """
    loads, users, strays = _send(scenario, updates, window)
    limits = _limits(scenario, loads, window)
    overloads = {
        (link, now): (load, users[link, now])
        for (link, now), load in loads.items()
        if now in window and load > limits[link]
    }
    return overloads, strays


def _limits(scenario, loads, window):
    links = scenario.network.links
    return {link: max(links[link].capacity, loads[link, window.start]) for link in links}


def _send(scenario, updates, window):
    links = scenario.network.links
    times = {(update.flow, update.switch): update.at for update in updates}
    loads, users, strays = Counter(), defaultdict(set), set()
    for flow in scenario.flows:
        old, new = rules_of(flow.old), rules_of(flow.new)
        longest = sum(links[link].delay for link in flow.old.links + flow.new.links)
        for now in range(window.start - longest, window.stop):
            switch, visited = (flow.old or flow.new).switches[0], set()
            while True:
                updated = now >= times.get((flow.name, switch), now + 1)
                link = (new if updated else old).get(switch)
                if switch in visited:
                    strays.add(("loop", flow.name, switch, now))
                    break
                if link is None and visited:  # a first switch without a rule admits nothing
                    doomed = old.get(switch, new.get(switch))
                    if doomed is OUT or links[doomed].up:
                        strays.add(("black-hole", flow.name, switch, now))
                if link in (None, OUT) or not links[link].up:
                    break
                visited.add(switch)
                loads[link, now] += flow.demand
                users[link, now].add(flow.name)
                switch, now = link.target, now + links[link].delay
    return loads, users, {stray for stray in strays if stray[-1] in window}


def rules_of(path):
    return dict(zip(path.switches, (*path.links, OUT), strict=False))
