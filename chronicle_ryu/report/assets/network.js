// The network now: measured loads on the map, the busiest flows, and whatever is selected.

const RECENT_MS = 120000;

class NetworkView {
  /** A switch is `{ends: [name]}`, a link `{ends: [from, to], link: name}`, a flow `{flow: name}`. */
  selected = null;
  samples = []; // of the last two minutes

  /** `refresh` asks for the map again, and `preview` starts an action's dry run. */
  constructor(refresh, preview) {
    Object.assign(this, { refresh, preview });
    this.summary = html("p", { class: "contrast" });
    this.frame = html("div", { class: "frame" });
    const legend = html(
      "div",
      { class: "legend" },
      heatLegend(),
      legendKey("drained", "drained"),
      legendKey("down", "down"),
      legendKey("host", "host"),
    );
    const title = html("div", {}, html("h2", {}, "The network now"), this.summary);
    const bar = html("div", { class: "bar" }, title, legend);
    const stage = html("section", { class: "card stage" }, bar, this.frame);
    [this.facts, this.controls] = [html("div"), html("div")];
    this.details = html("section", { class: "card details" }, this.facts, this.controls);
    const onFlow = (flow) => this.select(flow && { flow: flow.name });
    this.list = new FlowList("Busiest flows", describeLiveFlow, onFlow, refresh);
    const side = html("div", { class: "side" }, this.details, this.list.element);
    this.element = html("div", { class: "view now" }, stage, side);
    document.addEventListener("keydown", (event) => {
      if (event.key === "Escape" && this.element.isConnected) this.select(null);
    });
  }

  /** The controller does the searching, so the page never holds more than a few flows. */
  query() {
    const { ends = [], flow } = this.selected ?? {};
    const asked = {
      find: this.list.search.value.trim(),
      switch: ends[0],
      neighbour: ends[1],
      flow,
    };
    return new URLSearchParams(Object.entries(asked).filter(([, value]) => value));
  }

  select(selected) {
    this.selected = selected;
    this.draw();
    this.refresh();
  }

  update(status, now) {
    const { links, hosts, positions, flows } = now;
    const ends = links.flatMap((link) => [link.from, link.to]);
    const switches = [...new Set([...status.switches.map((s) => s.name), ...ends])].sort(byName);
    Object.assign(this, { status, now, switches });
    const at = performance.now();
    this.samples = this.samples.filter((sample) => at - sample.at < RECENT_MS);
    this.samples.push({
      at,
      links: new Map(links.map((link) => [link.name, link.load_bps])),
      flows: new Map(flows.map((flow) => [flow.name, flow.rate_bps])),
    });
    const cables = links.map((link) => [link.name, link.up, link.capacity_bps]);
    const shape = JSON.stringify([switches, cables, hosts, positions]);
    if (shape !== this.shape) {
      const before = this.map?.camera;
      this.shape = shape;
      this.map = new NetworkMap(
        { switches, links, hosts, positions },
        (index) => this.selectLink(links[index]),
        (name) => this.select({ ends: [name] }),
      );
      if (before) Object.assign(this.map.camera, { zoom: before.zoom, x: before.x, y: before.y });
      put(this.frame, this.map.element);
    }
    const sizes = [counted(switches.length, "switch", "switches"), counted(hosts.length, "host")];
    const unmeasured = now.unmeasured
      ? `, ${now.unmeasured.toLocaleString("en")} not measured`
      : "";
    this.summary.textContent = `${sizes.join(", ")} and ${counted(now.flow_count, "flow")}${unmeasured}.`;
    this.draw();
  }

  selectLink(link) {
    this.select({ ends: [link.from, link.to], link: link.name });
  }

  drainOf(ends) {
    const same = ({ switches }) =>
      switches.length === ends.length && ends.every((end) => switches.includes(end));
    return this.status.drains.find(same);
  }

  draw() {
    const { links, flows, match_count } = this.now;
    const { ends, link, flow: name } = this.selected ?? {};
    const flow = flows.find((each) => each.name === name);
    const where = (test) => new Set([...links.keys()].filter((i) => test(links[i])));
    const hop = (port, place) =>
      links.findIndex((l) => l.from === flow.path[place] && l.from_port === port);
    const path = flow && { switches: flow.path, links: flow.ports.map(hop).filter((i) => i >= 0) };
    const drains = this.status.drains.filter((drain) => drain.switches.length === 1);
    this.map.show({
      loads: links.map((each) => [each.load_bps]),
      flow: flow && { old: { switches: [], links: [] }, new: path },
      marked: where((each) => each.name === link),
      chosen: ends?.length === 1 ? ends[0] : null,
      absent: new Set(this.status.switches.filter((s) => !s.connected).map((s) => s.name)),
      drained: new Set(drains.map((drain) => drain.switches[0])),
      drainedLinks: where((each) => this.drainOf([each.from, each.to])),
    });
    this.list.showMatches(flows, match_count, flow ?? null);
    let facts = html(
      "p",
      { class: "note" },
      "Select a switch, link or flow to see its load and act on it.",
    );
    if (name) facts = this.aboutFlow(name, flow);
    else if (ends) facts = link ? this.aboutLink(ends) : this.aboutSwitch(ends[0]);
    putKeepingFocus(this.facts, facts);
    // The controls outlast a poll, since the user may be typing in them.
    const drained = Boolean(ends && this.drainOf(ends));
    const offer = JSON.stringify([this.selected, drained]);
    if (offer === this.offer) return;
    this.offer = offer;
    put(
      this.controls,
      ends && drainButtons(ends, drained, this.preview),
      name && moveForm(name, this.switches, this.preview),
    );
  }

  heading(text, ends) {
    const drain = ends && this.drainOf(ends);
    const state = drain && (drain.safe_to_unplug ? "safe to unplug" : drain.state);
    const tag = drain && html("span", { class: "tag drained" }, `drained, ${state}`);
    const close = { class: "close", "aria-label": "Deselect", "data-key": "close" };
    const button = html("button", { ...close, onclick: () => this.select(null) }, "✕");
    return html("div", { class: "line" }, html("h2", {}, text, tag), button);
  }

  aboutSwitch(name) {
    const out = this.now.links.filter((link) => link.from === name);
    const total = (sample) => sum(out.map((link) => sample.links.get(link.name) ?? 0));
    const row = (link) =>
      html(
        "button",
        { class: "row line", "data-key": link.name, onclick: () => this.selectLink(link) },
        html("span", {}, `to ${link.to}`),
        html("small", {}, loadText(link)),
      );
    return [
      this.heading(`Switch ${name}`, [name]),
      obstaclesOf(this.drainOf([name])),
      this.recent("Sent to other switches", total),
      html("div", { class: "rows" }, out.map(row)),
    ];
  }

  aboutLink(ends) {
    const direction = (link) => {
      const delay = link.delay_ns === null ? "delay not measured" : duration(link.delay_ns);
      const facts = [
        `${loadText(link)} of ${rate(link.capacity_bps)}`,
        delay,
        counted(link.flows, "flow"),
      ];
      return [
        this.recent(link.name, (sample) => sample.links.get(link.name), link.capacity_bps),
        html("p", { class: "note" }, (link.up ? facts : ["down"]).join(" · ")),
      ];
    };
    const between = this.now.links.filter((l) => ends.includes(l.from) && ends.includes(l.to));
    const heading = this.heading(`Link ${ends.join(" – ")}`, ends);
    return [heading, obstaclesOf(this.drainOf(ends)), between.map(direction)];
  }

  aboutFlow(name, flow) {
    return [
      this.heading(`Flow ${name}`),
      this.recent("Sent", (sample) => sample.flows.get(name), flow?.demand_bps),
      html("p", { class: "note" }, flow ? flow.path.join(" › ") : "It is gone."),
    ];
  }

  /** A chart of the samples. `limit`, a capacity or a demand, is a dashed line. */
  recent(title, valueOf, limit) {
    const points = this.samples.map((s) => [s.at, valueOf(s)]).filter(([, value]) => value != null);
    const peak = largest(
      points.map(([, value]) => value),
      0,
    );
    const end = this.samples.at(-1).at;
    const span = Math.max(end - this.samples[0].at, 5000);
    const x = (at) => (100 - (100 * (end - at)) / span).toFixed(1);
    const y = (value) => (100 - (90 * value) / Math.max(peak, limit ?? 0, 1)).toFixed(1);
    const outline = points.map(([at, value]) => `L${x(at)} ${y(value)}`).join("");
    const latest = points.length ? rate(points.at(-1)[1]) : "not measured yet";
    const line = (...parts) => html("span", { class: "line" }, parts);
    return html(
      "div",
      { class: "chart" },
      line(html("span", {}, title), html("b", { class: "now" }, latest)),
      svg(
        "svg",
        { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": true },
        points.length > 0 &&
          svg("path", { class: "within", d: `M${x(points[0][0])} 100${outline}V100z` }),
        limit ? svg("path", { class: "capacity", d: `M0 ${y(limit)}H100` }) : null,
      ),
      line(
        html("small", {}, `last ${Math.round(span / 1000)} s`),
        html("small", {}, `peak ${rate(peak)}`),
      ),
    );
  }
}

const loadText = (link) => (link.up ? percent(link.load_bps, link.capacity_bps) : "✕ down");

function describeLiveFlow(flow) {
  const trouble = flow.state !== "ok" && html("small", { class: "path over" }, flow.state);
  const sending = flow.rate_bps === null ? "not measured yet" : rate(flow.rate_bps);
  const demand = flow.demand_bps === null ? "" : ` of ${rate(flow.demand_bps)}`;
  return [
    html("span", { class: "line" }, html("b", {}, flow.name), html("small", {}, sending + demand)),
    html("small", { class: "path" }, pathText({ switches: flow.path })),
    trouble,
  ];
}
