"""Every path of a tiny network, for answers by brute force."""

from itertools import permutations

from chronicle_ryu.model.flow import Path


def simple_paths(network, source, target):
    inner = sorted({end for hop in network.links for end in hop[:2]} - {source, target})
    middles = (way for count in range(len(inner) + 1) for way in permutations(inner, count))
    paths = (Path.through([source, *way, target]) for way in middles)
    return [path for path in paths if all(hop in network.links for hop in path.links)]
