// What only the live page has: the switches, the history, a reroute's record, and the network now.

const GOOD_OR_BAD = { done: "good", invalid: "bad", refused: "bad", failed: "bad" };

const stateTag = ({ state }) => html("span", { class: `tag ${GOOD_OR_BAD[state] ?? ""}` }, state);
const dateOf = (ns) => (ns ? new Date(ns / 1e6).toLocaleString() : "");

function switchRows(switches) {
  const row = ({ name, connected, kind, timing_error_ns: error }) => {
    const state = connected
      ? html("small", { title: kind }, error == null ? "connected" : `flips ±${duration(error)}`)
      : html("small", { class: "over" }, "✕ not connected");
    return html("div", { class: "line" }, html("span", {}, name), state);
  };
  return [...switches].sort((a, b) => a.connected - b.connected || byName(a.name, b.name)).map(row);
}

function historyRow(reroute, chosen, onclick) {
  return html(
    "button",
    { class: "row", "data-key": reroute.id, "aria-pressed": chosen, onclick },
    html(
      "span",
      { class: "line" },
      html("b", {}, `${reroute.id}. ${reroute.name}`),
      stateTag(reroute),
    ),
    html("small", {}, dateOf(reroute.submitted_ns)),
  );
}

/** What became of a reroute. `said` is what its picture says already. */
function recordOf(reroute, said = "") {
  const problems = reroute.problems.map((p) =>
    [p.file, p.line, ` ${p.message}`].filter(Boolean).join(":"),
  );
  const repeats = said !== "" && reroute.reason?.toLowerCase().includes(said.toLowerCase());
  const when = reroute.start_ns && `time 0 is ${dateOf(reroute.start_ns)}`;
  return [
    html(
      "div",
      { class: "line" },
      html("h2", {}, `Reroute ${reroute.id}: ${reroute.name}`, stateTag(reroute)),
      html("small", {}, when),
    ),
    !repeats && html("p", {}, reroute.reason),
    warningList([...problems, ...reroute.notes], 20),
  ];
}

/** The links and flows as they are, with each flow's measured rate beside its demand. */
class NetworkView {
  constructor() {
    this.summary = html("section", { class: "card verdict" });
    this.stage = html("section", { class: "card stage" });
    this.list = new FlowList(
      "Flows",
      (flow) => this.describe(flow),
      () => this.draw(),
    );
    const side = html("div", { class: "side" }, this.list.element);
    this.element = html("div", { class: "view" }, this.summary, this.stage, side);
  }

  update(status, topology, flows) {
    const nameOf = (l) => `${l.from}${l.from_port === null ? "" : `:${l.from_port}`} -> ${l.to}`;
    this.links = topology.links.map((link) => ({ ...link, name: nameOf(link) }));
    this.absent = new Set(status.switches.filter((s) => !s.connected).map((s) => s.name));
    const ends = this.links.flatMap((link) => [link.from, link.to]);
    const switches = [...new Set([...status.switches.map((s) => s.name), ...ends])].sort(byName);
    // Delays are measured again and again, which is no reason to lose the user's zoom.
    const shape = JSON.stringify([switches, this.links.map((l) => [l.name, l.up, l.capacity_bps])]);
    if (shape !== this.shape) {
      [this.shape, this.map] = [shape, new NetworkMap(switches, this.links, () => {})];
      put(this.stage, this.map.element);
    }
    const trouble = (flow) =>
      Boolean(flow.over_demand || flow.down_links.length || !flow.installed);
    const none = { switches: [], links: [] };
    const listed = flows.map((flow) => ({ ...flow, old: none, new: { switches: flow.path } }));
    this.list.show(listed.sort((a, b) => trouble(b) - trouble(a)));
    const sizes = [
      counted(switches.length, "switch", "switches"),
      counted(this.links.length, "directed link"),
    ];
    put(
      this.summary,
      html(
        "div",
        {},
        html("h2", {}, "The network now"),
        html(
          "p",
          { class: "contrast" },
          `${sizes.join(", ")} and ${counted(flows.length, "flow")}.`,
        ),
      ),
    );
  }

  draw() {
    const flow = this.list.selected;
    if (flow) {
      const link = (port, hop) =>
        this.links.findIndex((l) => l.from === flow.path[hop] && l.from_port === port);
      flow.new.links = flow.ports.map(link).filter((index) => index >= 0);
    }
    const label = (i) =>
      this.links[i].delay_ns === null ? "not measured" : duration(this.links[i].delay_ns);
    this.map.show({ flow, label, absent: this.absent });
  }

  describe(flow) {
    const tag = (shown, text) => Boolean(shown) && html("span", { class: "tag bad" }, text);
    const tags = [
      tag(flow.over_demand, "over its demand"),
      tag(flow.down_links.length, "link down"),
      tag(!flow.installed, "not installed"),
    ];
    const sending = flow.rate_bps === null ? "not measured yet" : `sends ${rate(flow.rate_bps)}`;
    const demand = flow.demand_bps === null ? "" : `, declares ${rate(flow.demand_bps)}`;
    return [
      html("b", {}, flow.name, tags),
      html("small", { class: "path" }, sending + demand),
      html("small", { class: "path" }, pathText(flow.new)),
    ];
  }
}
