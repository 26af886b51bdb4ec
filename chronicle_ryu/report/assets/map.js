// The topology. Each direction of a link is a lane, which is drawn in one of two ways.
//
// Where there is room, a plan's lane is as wide as its capacity, and filled by the traffic on it:
// what is a third of the way along entered a third of the link's delay ago. In a crowd, and for
// measured loads, the lane's colour and width show its load: its heat.

const LABEL_ROOM = 110; // pixels of lane
const MOST_LABELS = 20; // among many lanes, for the busiest
const FEW_LANES = 40;
const MOST_VIVID = 200; // lanes
const HEATS = ["idle", "≤25%", "≤50%", "≤75%", "≤100%", "▲ over"];
const BUTTON_ROOM = 14; // more pixels at the bottom, for the zoom buttons
const HOST_ROOM = 62; // pixels under the lowest tier

const heatOf = (share) => (share < 0.005 ? 0 : Math.min(5, Math.ceil(4 * share)));
const heatLegend = () => HEATS.map((text, heat) => legendKey(`heat heat${heat}`, text));

class NetworkMap {
  /** A `network` has `switches` and `links`, and may have `hosts` and `positions`. */
  constructor(network, onLink, onSwitch = null) {
    const { switches, links, hosts = [] } = network;
    this.layout = layOut(network);
    this.scene = {};
    this.lanes = links.map((link, index) => makeLane(link, index, () => onLink(index)));
    shareCorridors(this.lanes);
    this.nodes = switches.map((name) =>
      makeNode(
        name,
        hosts.filter((h) => h.switch === name),
      ),
    );
    for (const node of this.nodes) this.listen(node, onSwitch);
    this.back = svg(
      "g",
      { class: "back" },
      this.lanes.map((lane) => lane.element),
    );
    this.front = svg("g");
    this.paths = svg("g");
    // The switches come last, so nothing can cover their names.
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
      this.nodes.map((node) => [node.below, node.note]),
      this.lanes.map((lane) => lane.label),
      this.nodes.map((node) => node.element),
    );
    const { places, stretch, tiered } = this.layout;
    const floor = hosts.length && tiered ? HOST_ROOM : BUTTON_ROOM;
    const camera = new Camera(this.canvas, [...places.values()], stretch, floor, () =>
      this.place(),
    );
    const button = (text, label, onclick) => html("button", { "aria-label": label, onclick }, text);
    this.undrag = button("Reset positions", "Reset positions", () => {
      draggedPlaces.places.clear();
      draggedPlaces.save();
      this.place();
    });
    const zoom = html(
      "div",
      { class: "zoom" },
      this.undrag,
      button("+", "Zoom in", () => camera.zoomBy(1.4)),
      button("−", "Zoom out", () => camera.zoomBy(1 / 1.4)),
      button("Fit", "Fit", () => camera.reset()),
    );
    this.camera = camera;
    this.element = html("div", { class: "map" }, this.canvas, zoom);
  }

  /** A switch can be dragged, and with `onSwitch`, selected. */
  listen(node, onSwitch) {
    const { element, name } = node;
    let [grip, moved] = [null, false];
    element.addEventListener("pointerdown", (event) => {
      event.stopPropagation();
      element.setPointerCapture(event.pointerId);
      [grip, moved] = [{ x: node.x, y: node.y, event }, false];
    });
    element.addEventListener("pointermove", (event) => {
      if (!grip) return;
      const [dx, dy] = [event.clientX - grip.event.clientX, event.clientY - grip.event.clientY];
      if (!(moved ||= Math.hypot(dx, dy) > 3)) return;
      const [middle, [across, down]] = [this.camera.middle(), this.camera.spans()];
      const place = { x: (grip.x + dx - middle.x) / across, y: (grip.y + dy - middle.y) / down };
      draggedPlaces.places.set(name, place);
      this.place();
    });
    element.addEventListener("lostpointercapture", () => {
      grip = null;
      if (moved) draggedPlaces.save();
    });
    if (!onSwitch) return;
    for (const [key, value] of [
      ["tabindex", 0],
      ["role", "button"],
    ])
      element.setAttribute(key, value);
    element.addEventListener("click", () => moved || onSwitch(name));
    element.addEventListener("keydown", (event) => event.key === "Enter" && onSwitch(name));
  }

  /**
   * A scene has `loads`, and may have: a `time`; `bands(link)`, which splits a plan's load into
   * layers, each with a `colour`, `steps` and a `scale`; a `flow` to follow, or else `flows` whose
   * paths are drawn; `marked` and `tight` links, and `drainedLinks`; `lit`, `absent` and `drained`
   * switches, and a `chosen` one.
   */
  show(scene) {
    this.scene = scene;
    if (!this.camera.width || !scene.loads) return;
    const { flow, lit, absent, drained, chosen } = scene;
    const links = flow && new Set([...flow.old.links, ...flow.new.links]);
    const switches = flow && new Set([...flow.old.switches, ...flow.new.switches]);
    this.lanes.forEach((lane, index) => this.paint(lane, index, links));
    this.label();
    for (const { name, element, note } of this.nodes) {
      const [isAbsent, isDrained] = [absent?.has(name), drained?.has(name)];
      const faded = switches && !switches.has(name);
      const states = { lit: lit?.has(name), absent: isAbsent, drained: isDrained, faded };
      setClasses(element, "switch", { ...states, chosen: name === chosen });
      setClasses(note, "state", { over: isAbsent });
      setText(note, isAbsent ? "✕ down" : isDrained ? "drained" : "");
    }
    // In a plan, most links may be nearly full. The tightest and the overloaded must stand out.
    setClasses(this.back, "back", { muted: scene.bands && this.lanes.length > MOST_VIVID });
    const trails = this.trails(flow ? [flow] : (scene.flows ?? []));
    if (trails.length || this.paths.firstChild) put(this.paths, trails);
  }

  place() {
    const { camera, nodes, layout } = this;
    const roomFor = (count) =>
      camera.zoom * Math.sqrt((camera.width * camera.height) / (count || 1));
    const room = roomFor(this.lanes.length);
    this.width = clamp(room / 13, this.lanes.length > 2 * MOST_VIVID ? 2.5 : 4, 14);
    this.roomy = room > 100;
    const [middle, [across, down]] = [camera.middle(), camera.spans()];
    const lowest = [...layout.places.values()].filter((place) => place.y === 0).length;
    const pitch = layout.tiered ? across / Math.max(lowest - 1, 1) : 0;
    const small = roomFor(nodes.length) < 120 || (layout.tiered && pitch < 50);
    this.canvas.classList.toggle("dense", !this.roomy);
    this.canvas.classList.toggle("small", Boolean(small));
    for (const node of nodes) {
      const dragged = (node.dragged = draggedPlaces.places.get(node.name));
      const at = dragged
        ? { x: middle.x + dragged.x * across, y: middle.y + dragged.y * down }
        : camera.project(layout.places.get(node.name));
      sizeNode(node, at, small);
    }
    separate(nodes);
    for (const node of nodes) placeNode(node, layout.places.get(node.name).y === 0 ? pitch : 0);
    this.undrag.hidden = !nodes.some((node) => node.dragged);
    const named = new Map(nodes.map((node) => [node.name, node]));
    for (const lane of this.lanes)
      placeLane(lane, named.get(lane.link.from), named.get(lane.link.to), this.width);
    this.labelled = null;
    this.show(this.scene);
  }

  paint(lane, index, followed) {
    const { time = 0, loads, bands, marked, tight, drainedLinks } = this.scene;
    const { link, element } = lane;
    const load = valueAt(loads[index], time);
    const share = load / link.capacity_bps;
    const [over, isMarked] = [share > 1, Boolean(marked?.has(index))];
    const faded = Boolean(followed && !followed.has(index)) && !isMarked;
    const notable = isMarked || (followed ? !faded : Boolean(tight?.has(index)));
    const drained = drainedLinks?.has(index);
    const heated = link.up && (!bands || !(this.roomy || (followed && !faded)));
    const heat = heatOf(share);
    const states = { down: !link.up, over, marked: isMarked, faded, drained };
    setClasses(element, heated ? `lane heat heat${heat}` : "lane", states);
    const prominent = notable || (!faded && (over || !link.up || (!bands && heat > 2)));
    const layer = prominent ? this.front : this.back;
    if (element.parentNode !== layer) layer.append(element);
    sizePipe(lane, this.width, heated || !bands ? share : null);
    const used = bands ? loads[index].length > 1 || load > 0 : heat > 0;
    const state = this.stateOf(index);
    // If a cable is down or drained both ways, the live map draws and labels it once.
    const twin = !bands && link.from > link.to && lane.reverse;
    const once = !twin || this.stateOf(twin.index) !== state;
    let layers = link.up && !heated ? bands(index) : [];
    let shapes = layers.length ? traffic(lane, layers, time, this.width) : [];
    if (state && once && !bands)
      [layers, shapes] = [[{ colour: "unused" }], [`M0 0H${lane.length}`]];
    const drawn = shapes.map((d, i) => layers[i].colour + d).join();
    if (drawn !== lane.drawn) {
      put(
        lane.traffic,
        shapes.map((d, i) => d && svg("path", { d, class: layers[i].colour })),
      );
      lane.drawn = drawn;
    }
    lane.share = share;
    lane.text = state ?? `${over ? "▲ " : ""}${percent(load, link.capacity_bps)}`;
    lane.essential = state ? once : notable;
    const worthy = this.labelsAll() ? used && lane.length > LABEL_ROOM : !bands && heat > 2;
    lane.optional = !state && !notable && !faded && worthy;
    setClasses(lane.label, "load", { over: over || !link.up, drained: state === "drained" });
  }

  /** Why a lane carries nothing, if it is down or drained. */
  stateOf(index) {
    const { loads, drainedLinks } = this.scene;
    const { up, capacity_bps } = this.lanes[index].link;
    if (!up) return "✕ down";
    return drainedLinks?.has(index) && !heatOf(loads[index][0] / capacity_bps) ? "drained" : null;
  }

  labelsAll() {
    const few = this.lanes.length <= FEW_LANES * this.camera.zoom ** 2;
    return this.roomy && (few || Boolean(this.scene.bands));
  }

  /** Each label takes a spot that is clear of switches and labels, and if it can, of other cables. */
  label() {
    let optional = this.lanes.filter((lane) => lane.optional);
    const all = this.labelsAll();
    if (!all) optional = optional.sort((a, b) => b.share - a.share).slice(0, MOST_LABELS);
    const wanted = [...this.lanes.filter((lane) => lane.essential), ...optional];
    const key = wanted.map((lane) => lane.link.name).join();
    if (key !== this.labelled) {
      const taken = this.nodes.map((node) => ({ ...node, height: node.height + 12 }));
      for (const lane of this.lanes) lane.spot = null;
      for (const lane of wanted) {
        const spots = labelSpots(lane, this.width, all);
        const clear = spots.filter((spot) => !taken.some((box) => touches(spot, box)));
        const ends = [lane.link.from, lane.link.to];
        const others = this.lanes.filter(
          ({ link }) => !ends.includes(link.from) || !ends.includes(link.to),
        );
        const alone = clear.find((spot) => others.every((other) => distanceTo(other, spot) > 20));
        lane.spot = alone ?? clear[0] ?? (lane.essential || all ? spots[0] : null);
        if (!lane.spot) continue;
        taken.push(lane.spot);
        lane.label.setAttribute("transform", `translate(${lane.spot.x} ${lane.spot.y})`);
      }
      this.labelled = key;
    }
    for (const lane of this.lanes) setText(lane.label, lane.spot ? lane.text : "");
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
