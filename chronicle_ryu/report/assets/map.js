// The topology. Each direction of a link is a lane as wide as its capacity, filled by the traffic
// on it: what is a third of the way along entered a third of the link's delay ago.

const MOST_SLICES = 24; // along one lane
const LABEL_ROOM = 110; // pixels of lane

class NetworkMap {
  constructor(switches, links, onLink) {
    this.places = layOut(switches, links);
    this.scene = {};
    this.lanes = links.map((link, index) => makeLane(link, () => onLink(index)));
    shareCorridors(this.lanes);
    this.nodes = switches.map(makeNode);
    this.back = svg(
      "g",
      { class: "back" },
      this.lanes.map((lane) => lane.element),
    );
    this.front = svg("g");
    this.paths = svg("g");
    this.canvas = svg(
      "svg",
      {
        tabindex: 0,
        role: "group",
        "aria-label": "Topology. Arrow keys pan; + and - zoom; 0 fits.",
      },
      this.back,
      this.front,
      this.paths,
      this.nodes.map((node) => node.element),
      this.lanes.map((lane) => lane.label),
    );
    const camera = new Camera(this.canvas, [...this.places.values()], () => this.place());
    const button = (text, label, onclick) => html("button", { "aria-label": label, onclick }, text);
    const zoom = html(
      "div",
      { class: "zoom" },
      button("+", "Zoom in", () => camera.zoomBy(1.4)),
      button("−", "Zoom out", () => camera.zoomBy(1 / 1.4)),
      button("Fit", "Fit", () => camera.reset()),
    );
    this.camera = camera;
    this.element = html("div", { class: "map" }, this.canvas, zoom);
  }

  /**
   * A scene may have: `time` and `loads`; `bands(link)`, which splits a load into layers, each
   * with a `colour`, `steps` and a `scale`; `label(link)`, for when there are no loads; a `flow` to
   * follow, or else `flows` whose paths are drawn; `marked` and `tight` links; `lit` switches; and
   * `absent` switches.
   */
  show(scene) {
    this.scene = scene;
    if (!this.camera.width) return;
    const { flow, lit, absent } = scene;
    const links = flow && new Set([...flow.old.links, ...flow.new.links]);
    const switches = flow && new Set([...flow.old.switches, ...flow.new.switches]);
    this.lanes.forEach((lane, index) => this.paint(lane, index, links));
    for (const { name, element } of this.nodes) {
      element.classList.toggle("lit", Boolean(lit?.has(name)));
      element.classList.toggle("absent", Boolean(absent?.has(name)));
      element.classList.toggle("faded", Boolean(switches && !switches.has(name)));
    }
    put(this.paths, this.trails(flow ? [flow] : (scene.flows ?? [])));
  }

  place() {
    const { width, height, zoom } = this.camera;
    const room = zoom * Math.sqrt((width * height) / Math.max(this.lanes.length, 1));
    this.width = clamp(room / 13, 2.5, 14);
    this.roomy = room > 100;
    this.canvas.classList.toggle("dense", !this.roomy);
    const at = (name) => this.camera.project(this.places.get(name));
    for (const node of this.nodes) placeNode(node, at(node.name), this.roomy);
    for (const lane of this.lanes) placeLane(lane, at(lane.link.from), at(lane.link.to), this);
    this.show(this.scene);
  }

  paint(lane, index, followed) {
    const { time, loads, bands, marked, tight, label } = this.scene;
    const { link, element } = lane;
    const load = loads ? valueAt(loads[index], time) : 0;
    const [over, isMarked] = [load > link.capacity_bps, Boolean(marked?.has(index))];
    const faded = Boolean(followed && !followed.has(index)) && !isMarked;
    element.classList.toggle("over", over);
    element.classList.toggle("marked", isMarked);
    element.classList.toggle("faded", faded);
    const notable = isMarked || (followed ? !faded : Boolean(tight?.has(index)));
    const layer = notable || (!faded && (over || !link.up)) ? this.front : this.back;
    if (element.parentNode !== layer) layer.append(element);
    const layers = link.up && loads ? bands(index) : [];
    const shapes = traffic(lane, layers, time, this.width);
    const drawn = shapes.map((d, i) => layers[i].colour + d).join();
    if (drawn !== lane.drawn) {
      put(
        lane.traffic,
        shapes.map((d, i) => d && svg("path", { d, class: layers[i].colour })),
      );
      lane.drawn = drawn;
    }
    let text = loads ? `${over ? "▲ " : ""}${percent(load, link.capacity_bps)}` : label?.(index);
    const used = !loads || loads[index].length > 1 || load > 0;
    const wanted = notable || (!faded && this.roomy && used && lane.length > LABEL_ROOM);
    if (!link.up) text = "✕ down";
    else if (!wanted) text = "";
    if (lane.label.textContent !== (text ?? "")) lane.label.textContent = text ?? "";
    lane.label.classList.toggle("over", over || !link.up);
  }

  /** Old and new paths run beside their lanes, on the outer side. */
  trails(flows) {
    const taken = new Map();
    const trail = (flow, kind, lane) => {
      taken.set(lane, (taken.get(lane) ?? 0) + 1);
      const d = `M0 ${this.width / 2 + 4 * taken.get(lane)}H${lane.length}`;
      const colour = this.roomy ? (flow.colour ?? "blue") : "several";
      return svg("path", { class: `trail ${kind} ${colour}`, d, transform: lane.transform });
    };
    return flows.map((flow) =>
      ["old", "new"].map((kind) => flow[kind].links.map((i) => trail(flow, kind, this.lanes[i]))),
    );
  }
}

function makeLane(link, onclick) {
  const delay = link.delay_ns === null ? "delay not known" : duration(link.delay_ns);
  const about = `${link.name}: ${link.up ? `${rate(link.capacity_bps)}, ${delay}` : "down"}`;
  const lane = {
    link,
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
    const opposite = groups.get(key(group[0].link.to, group[0].link.from))?.length ?? 0;
    group.forEach((lane, rank) => {
      lane.slot = opposite + rank - (group.length + opposite - 1) / 2;
      lane.along = 0.4 + (0.5 * rank) / group.length;
      lane.outside = group.length - 1 - rank;
    });
  }
}

/** A lane is drawn along the x axis, then turned into place. */
function placeLane(lane, from, to, { width, roomy }) {
  const angle = Math.atan2(to.y - from.y, to.x - from.x);
  const [cos, sin, gap] = [Math.cos(angle), Math.sin(angle), width * 1.25];
  const point = (along, side) => [
    from.x + along * cos - side * sin,
    from.y + along * sin + side * cos,
  ];
  const length = (lane.length = Math.hypot(to.x - from.x, to.y - from.y));
  lane.transform = `translate(${point(0, lane.slot * gap)}) rotate(${(angle * 180) / Math.PI})`;
  lane.element.setAttribute("transform", lane.transform);
  fill(lane.pipe, { y: -width / 2, width: length, height: width }, []);
  const tip = width * 0.3;
  const chevron = (share) => `M${length * share - tip} ${-tip}l${tip} ${tip}l${-tip} ${tip}`;
  lane.arrow.setAttribute("d", width > 5 ? [0.25, 0.7].map(chevron).join("") : "");
  const side = (lane.slot + lane.outside) * gap + width * 1.1 + 8 + 20 * Math.abs(sin);
  // In a crowd, a label beside its lane would seem to be another's.
  const [x, y] = roomy ? point(length * lane.along, side) : point(length / 2, lane.slot * 12);
  lane.label.setAttribute("transform", `translate(${x} ${y})`);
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

function makeNode(name) {
  const [box, text] = [svg("rect"), shortened(name, 26)];
  const element = svg("g", { class: "switch" }, svg("title", {}, name), box, svg("text", {}, text));
  return { name, box, element, letters: text.length };
}

function placeNode({ element, box, letters }, { x, y }, roomy) {
  const height = roomy ? 38 : 14;
  const width = Math.max(height, roomy ? 8 * letters + 18 : 5.6 * letters + 6);
  element.setAttribute("transform", `translate(${x} ${y})`);
  fill(box, { x: -width / 2, y: -height / 2, width, height, rx: height / 2 }, []);
}
