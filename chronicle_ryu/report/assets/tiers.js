// Recognising a network that is built in tiers, such as a fat-tree, leaf and spine, or a tree.

const FEWEST_IN_TIERS = 6;

/** Each switch's place, with the hosts' tier at the bottom; or null if there are no tiers. */
function tieredPlaces(names, links, hosts) {
  if (names.length < FEWEST_IN_TIERS) return null;
  const neighbours = new Map(names.map((name) => [name, new Set()]));
  for (const { from, to } of links) {
    neighbours.get(from).add(to);
    neighbours.get(to).add(from);
  }
  const linked = names.filter((name) => neighbours.get(name).size);
  const fewest = smallest(linked.map((name) => neighbours.get(name).size));
  const withHosts = new Set(hosts.map((host) => host.switch));
  const tiers =
    tiersAbove(
      linked.filter((name) => neighbours.get(name).size === fewest),
      neighbours,
    ) ??
    tiersAbove(
      linked.filter((name) => withHosts.has(name)),
      neighbours,
    );
  if (!tiers) return null;
  orderTiers(tiers, neighbours);
  const placed = new Set(tiers.flat());
  tiers[0].push(...names.filter((name) => !placed.has(name)));
  const row = (tier, level) =>
    tier.map((name, rank) => [name, { x: (10 * (rank + 0.5)) / tier.length, y: -level }]);
  return new Map(tiers.flatMap(row));
}

/** The tiers, if no link lies within one, and most switches gather several from the tier below. */
function tiersAbove(bottom, neighbours) {
  const levels = new Map(bottom.map((name) => [name, 0]));
  const tiers = [];
  for (const [name, level] of levels) {
    (tiers[level] ??= []).push(name);
    for (const next of neighbours.get(name)) {
      if (levels.get(next) === level) return null;
      if (!levels.has(next)) levels.set(next, level + 1);
    }
  }
  const below = (name) => [...neighbours.get(name)].filter((n) => levels.get(n) < levels.get(name));
  const upper = tiers.slice(1).flat();
  const gathering = upper.filter((name) => below(name).length > 1);
  const whole = levels.size >= 0.8 * neighbours.size;
  return whole && upper.length && gathering.length >= 0.75 * upper.length ? tiers : null;
}

/** Keep each pod together, and put each upper switch over the middle of those below it. */
function orderTiers(tiers, neighbours) {
  tiers[0].sort(byName);
  for (let top = 1; top < tiers.length - 1; top++) {
    const [inside, pods] = [new Set(tiers.slice(0, top + 1).flat()), new Map()];
    tiers[0].forEach((first, pod) => {
      const reached = new Set(pods.has(first) ? [] : [first]);
      for (const name of reached) {
        pods.set(name, pod);
        for (const next of neighbours.get(name)) if (inside.has(next)) reached.add(next);
      }
    });
    tiers[0].sort((a, b) => pods.get(a) - pods.get(b));
  }
  for (let level = 1; level < tiers.length; level++) {
    const ranks = new Map(tiers[level - 1].map((name, rank) => [name, rank]));
    const middle = (name) => {
      const below = [...neighbours.get(name)].filter((next) => ranks.has(next));
      return sum(below.map((next) => ranks.get(next))) / below.length;
    };
    tiers[level].sort((a, b) => middle(a) - middle(b) || byName(a, b));
  }
}
