// Where the switches go: where they were declared, or else in tiers, or else so that distances on
// the page follow hop counts (stress majorisation). Nothing is random, so one network always looks
// the same.

/** The `places`, and by how much one axis may `stretch` against the other to fill the frame. */
function layOut({ switches, links, hosts = [], positions = {} }) {
  const names = [...switches].sort(byName);
  const declared = new Map(Object.entries(positions));
  const spots = new Set(names.filter((n) => declared.has(n)).map((n) => String(declared.get(n))));
  const tiers = spots.size < 2 && tieredPlaces(names, links, hosts);
  if (tiers) return { places: tiers, stretch: Infinity, tiered: true };
  const distances = hopCounts(names, links);
  const pins = names.map((name) => spots.size > 1 && declared.get(name));
  const [xs, ys] = spots.size > 1 ? aroundPins(distances, pins) : principalAxes(distances);
  const rounds = clamp(Math.floor(2e7 / names.length ** 2), 3, 200);
  for (let round = 0; round < rounds; round++) relax(distances, xs, ys, pins);
  if (spots.size < 2) {
    spread(xs, ys);
    level(xs, ys);
  }
  const places = new Map(names.map((name, i) => [name, { x: xs[i], y: ys[i] }]));
  return { places, stretch: spots.size > 1 ? 1.6 : 2 };
}

/** Declared positions, scaled to hops with north up. Any other switch starts by the nearest. */
function aroundPins(distances, pins) {
  const pinned = [...pins.keys()].filter((i) => pins[i]);
  const overPairs = (measure) => sum(pinned.map((i) => sum(pinned.map((j) => measure(i, j)))));
  const scale =
    overPairs((i, j) => distances[i][j]) /
    overPairs((i, j) => Math.hypot(pins[i][0] - pins[j][0], pins[i][1] - pins[j][1]));
  const points = distances.map((row, i) => {
    const [x, y] = pins[i] || pins[pinned.reduce((a, b) => (row[b] < row[a] ? b : a))];
    const nudge = pins[i] ? 0 : 0.3;
    return [scale * x + nudge * Math.cos(i), -scale * y + nudge * Math.sin(i)];
  });
  return [0, 1].map((axis) => points.map((point) => point[axis]));
}

/** A hop between busy switches counts for more, which keeps a network's core from clumping. */
function hopCounts(names, links) {
  const index = new Map(names.map((name, i) => [name, i]));
  const neighbours = names.map(() => new Set());
  for (const link of links) {
    neighbours[index.get(link.from)].add(index.get(link.to));
    neighbours[index.get(link.to)].add(index.get(link.from));
  }
  const rows = names.map((_, source) => {
    const row = new Float64Array(names.length).fill(Infinity);
    row[source] = 0;
    const queue = [source];
    for (const here of queue) {
      for (const next of neighbours[here]) {
        const degree = Math.min(neighbours[here].size, neighbours[next].size);
        const distance = row[here] + Math.sqrt(Math.max(1, degree / 4));
        if (distance < row[next] - 1e-9) {
          row[next] = distance;
          queue.push(next);
        }
      }
    }
    return row;
  });
  const apart =
    largest(
      rows.map((row) => largest(row.filter(Number.isFinite))),
      0,
    ) + 1;
  return rows.map((row) => row.map((distance) => Math.min(distance, apart)));
}

/** The two leading eigenvectors of the centred squared distances, by power iteration. */
function principalAxes(distances) {
  const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);
  const without = (a, unit) => {
    const share = dot(a, unit);
    return a.map((value, i) => value - share * unit[i]);
  };
  const squares = distances.map((row) => row.map((distance) => -distance * distance));
  const found = [distances.map(() => 1 / Math.sqrt(distances.length))];
  for (const seed of [1, 2]) {
    let axis = distances.map((_, i) => Math.sin(seed * (i + 1) ** 2));
    for (let round = 0; round < 30; round++) {
      const centred = found.reduce(without, axis);
      axis = found.reduce(
        without,
        squares.map((row) => dot(row, centred)),
      );
      const length = Math.sqrt(dot(axis, axis)) || 1;
      axis = axis.map((value) => value / length);
    }
    found.push(axis);
  }
  // The nudge parts switches that have the same neighbours.
  return [1, 2].map((k) => found[k].map((value, i) => value + 0.01 * Math.cos(k * (i + 1) ** 2)));
}

function relax(distances, xs, ys, pins) {
  distances.forEach((row, i) => {
    if (pins[i]) return;
    let [x, y, total] = [0, 0, 0];
    for (let j = 0; j < row.length; j++) {
      if (j === i) continue;
      const dx = xs[i] - xs[j];
      const dy = ys[i] - ys[j];
      const weight = 1 / (row[j] * row[j]);
      const stretch = row[j] / (Math.sqrt(dx * dx + dy * dy) || 1);
      x += weight * (xs[j] + stretch * dx);
      y += weight * (ys[j] + stretch * dy);
      total += weight;
    }
    if (total) [xs[i], ys[i]] = [x / total, y / total];
  });
}

/** Push apart the switches that would cover each other's names. */
function spread(xs, ys) {
  const size = Math.max(largest(xs) - smallest(xs), largest(ys) - smallest(ys));
  const least = (0.7 * size) / Math.sqrt(Math.max(xs.length, 25));
  for (let round = 0; round < Math.min(30, 1e7 / xs.length ** 2); round++) {
    for (let i = 0; i < xs.length; i++) {
      for (let j = 0; j < i; j++) {
        const dx = xs[i] - xs[j];
        const dy = ys[i] - ys[j];
        const push = (least / (Math.sqrt(dx * dx + dy * dy) || least) - 1) / 2;
        if (push <= 0) continue;
        [xs[i], ys[i]] = [xs[i] + push * dx, ys[i] + push * dy];
        [xs[j], ys[j]] = [xs[j] - push * dx, ys[j] - push * dy];
      }
    }
  }
}

/** Turn the drawing until the two switches farthest apart are level, the first on the left. */
function level(xs, ys) {
  let [dx, dy] = [0, 0];
  for (let i = 0; i < xs.length; i++) {
    for (let j = i + 1; j < xs.length; j++) {
      const span = (xs[j] - xs[i]) ** 2 + (ys[j] - ys[i]) ** 2;
      if (span > 1.001 * (dx * dx + dy * dy)) [dx, dy] = [xs[j] - xs[i], ys[j] - ys[i]];
    }
  }
  const [cos, sin] = [Math.cos(Math.atan2(dy, dx)), Math.sin(Math.atan2(dy, dx))];
  xs.forEach((x, i) => ([xs[i], ys[i]] = [x * cos + ys[i] * sin, ys[i] * cos - x * sin]));
}
