// The shape of a lane, which is one direction of a link: its pipe, its traffic and its label.

const MOST_SLICES = 24; // along one lane
const LANE_PITCH = 1.25; // from one lane to the next, in widths

function makeLane(link, index, onclick) {
  const delay = link.delay_ns === null ? "delay not known" : duration(link.delay_ns);
  const about = `${link.name}: ${link.up ? `${rate(link.capacity_bps)}, ${delay}` : "down"}`;
  const lane = {
    link,
    index,
    drawn: "",
    pipe: svg("rect", { class: "pipe" }),
    traffic: svg("g"),
    arrow: svg("path", { class: "arrow" }),
    label: svg("text", { class: "load", "data-link": link.name }),
  };
  const parts = [svg("title", {}, about), lane.pipe, lane.traffic, lane.arrow];
  lane.element = svg("g", { class: link.up ? "lane" : "lane down", onclick }, parts);
  return lane;
}

/** The lanes between two switches lie side by side, and each direction keeps to its right. */
function shareCorridors(lanes) {
  const groups = new Map();
  const key = (from, to) => JSON.stringify([from, to]);
  for (const lane of lanes) {
    const name = key(lane.link.from, lane.link.to);
    groups.set(name, [...(groups.get(name) ?? []), lane]);
  }
  for (const group of groups.values()) {
    const back = groups.get(key(group[0].link.to, group[0].link.from)) ?? [];
    const opposite = back.length;
    group.forEach((lane, rank) => {
      lane.reverse = back.find(({ link }) => link.from_port === lane.link.to_port);
      lane.slot = opposite + rank - (group.length + opposite - 1) / 2;
      lane.along = 0.4 + (0.5 * rank) / group.length;
      lane.outside = group.length - 1 - rank;
    });
  }
}

/** A lane is drawn along the x axis, then turned into place. */
function placeLane(lane, from, to, width) {
  const angle = Math.atan2(to.y - from.y, to.x - from.x);
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  const point = (along, side) => [
    from.x + along * cos - side * sin,
    from.y + along * sin + side * cos,
  ];
  const length = Math.hypot(to.x - from.x, to.y - from.y);
  const transform = `translate(${point(0, lane.slot * width * LANE_PITCH)}) rotate(${(angle * 180) / Math.PI})`;
  Object.assign(lane, { point, length, transform, steepness: Math.abs(sin), thickness: null });
  lane.element.setAttribute("transform", transform);
  const tip = width * 0.3;
  const chevron = (share) => `M${length * share - tip} ${-tip}l${tip} ${tip}l${-tip} ${tip}`;
  lane.arrow.setAttribute("d", width > 5 ? [0.25, 0.7].map(chevron).join("") : "");
}

/** The whole width; or with a `share` of the capacity, a part that grows from the cable's middle. */
function sizePipe(lane, width, share) {
  const part = share === null ? 1 : Math.min(Math.round(8 * share) / 8, 1.25);
  const thickness = share === null ? width : 0.8 + part * width * 1.15;
  if (thickness === lane.thickness) return;
  lane.thickness = thickness;
  const y = share !== null && lane.slot > 0 ? (-width * LANE_PITCH) / 2 + 0.2 : -thickness / 2;
  fill(lane.pipe, { y, width: lane.length, height: thickness }, []);
}

/** In a crowd, a label beside its lane would seem to be another's, so it lies on it. */
function labelSpots(lane, width, isBeside) {
  const beside =
    (lane.slot + lane.outside) * width * LANE_PITCH + width * 1.1 + 6 + 16 * lane.steepness;
  return [lane.along, 0.3, 0.55, 0.2, 0.7, 0.8, 0.13, 0.87].map((share) => {
    const [x, y] = lane.point(lane.length * share, isBeside ? beside : lane.slot * width * 0.6);
    return { x, y, width: Math.max(34, 7.5 * lane.text.length), height: 14 };
  });
}

function distanceTo(lane, { x, y }) {
  const [[x0, y0], [x1, y1]] = [lane.point(0, 0), lane.point(1, 0)];
  const along = clamp((x - x0) * (x1 - x0) + (y - y0) * (y1 - y0), 0, lane.length);
  const [nearX, nearY] = lane.point(along, 0);
  return Math.hypot(x - nearX, y - nearY);
}

/** An outline for each layer. They are stacked, and centred on the lane. */
function traffic({ link, length }, layers, time, width) {
  const delay = link.delay_ns || 1;
  let cuts = [...new Set(layers.flatMap((layer) => changesIn(layer.steps, time - delay, time)))];
  if (cuts.length > MOST_SLICES) {
    cuts = Array.from({ length: MOST_SLICES }, (_, i) => time - (delay * i) / MOST_SLICES);
  }
  cuts = [time - delay, ...cuts.sort((a, b) => a - b), time];
  const shapes = layers.map(() => "");
  const round = (value) => Math.round(value * 10) / 10;
  for (let i = 1; i < cuts.length; i++) {
    const [far, near] = [cuts[i - 1], cuts[i]].map((t) => round(((time - t) / delay) * length));
    const shares = layers.map((l) => (valueAt(l.steps, cuts[i - 1]) * l.scale) / link.capacity_bps);
    const total = shares.reduce((a, b) => a + b, 0);
    const unit = width * Math.min(1, 3 / total); // a gross overload must not cover the map
    let top = (-total * unit) / 2;
    shares.forEach((share, layer) => {
      const thickness = Math.max(round(share * unit), 0.6);
      if (share) shapes[layer] += `M${near} ${round(top)}H${far}v${thickness}H${near}z`;
      top += share * unit;
    });
  }
  return shapes;
}
