// The view of one reroute: its verdict, and a map, timeline, flows and charts that move together.

const COLOURS = ["blue", "orange", "green", "purple", "sky", "red"];
const MOST_TRAILS = 4; // with more flows, only the chosen one has its paths drawn

/** The view of a picture, whether or not its plan has stages. */
function viewOf(picture) {
  return picture.stages ? new StagedView(picture) : new RerouteView(picture);
}

/** A plan in stages: the verdict on it all, over the view of one stage at a time. */
class StagedView {
  constructor(picture) {
    Object.assign(this, { picture, views: [], commits: [] });
    this.buttons = html("div", { class: "switcher stages", role: "group", "aria-label": "Stage" });
    this.verdict = verdictOf(picture);
    this.verdict.firstChild.append(this.buttons);
    this.element = html("div", { class: "staged" });
    this.select(0);
  }

  select(place) {
    const { stages } = this.picture;
    this.place = place;
    const view = (this.views[place] ??= new RerouteView(stages[place], false));
    const choice = (stage, index) =>
      html(
        "button",
        { "data-key": index, "aria-pressed": index === place, onclick: () => this.select(index) },
        `Stage ${index + 1}: ${stage.summary}`,
      );
    putKeepingFocus(this.buttons, stages.map(choice));
    if (this.shown) this.shown.element.replaceWith(view.element);
    else put(this.element, this.verdict, view.element);
    this.shown = view;
    this.observe(this.commits);
  }

  /** Each commit has its `stage`, counted from 1, and its times on the first stage's clock. */
  observe(commits) {
    this.commits = commits;
    const own = commits.filter((commit) => commit.stage === this.place + 1);
    const first = (flips) => smallest(flips.map((flip) => flip.at_ns));
    const start = first(own) - first(this.shown.picture.plan?.flips ?? []);
    const local = (time) => (time === null ? null : time - start);
    this.shown.observe(
      own.map((c) => ({ ...c, at_ns: local(c.at_ns), observed_ns: local(c.observed_ns) })),
    );
  }
}

class RerouteView {
  constructor(picture, withVerdict = true) {
    Object.assign(this, { picture, flow: null, link: null, observed: new Map() });
    this.scheme = picture.plan ? "plan" : "at_once";
    this.flows = picture.flows.map((flow, index) => ({ ...flow, index }));
    this.conflicting = new Set(picture.conflict?.flows);
    colourFlows(this.flows);
    this.map = new NetworkMap(picture, (link) => this.selectLink(link));
    this.legend = html("div", { class: "legend" });
    this.switcher = html("div", { class: "switcher", role: "group", "aria-label": "Timing" });
    if (picture.at_once) {
      this.period = timeWindow(picture);
      this.timeline = new Timeline(this.period, () => this.showMoment());
      this.charts = new LinkCharts(picture, this.period, (link) => this.selectLink(link));
    }
    this.list = new FlowList(
      "Flows",
      (flow) => this.describe(flow),
      (flow) => {
        this.flow = flow;
        this.refresh();
      },
    );
    const bar = html("div", { class: "bar" }, this.switcher, this.legend);
    const stage = html(
      "section",
      { class: "card stage" },
      bar,
      this.map.element,
      this.timeline?.element,
    );
    const side = html(
      "div",
      { class: "side" },
      this.conflictCard(),
      this.list.element,
      this.charts?.element,
    );
    this.element = html("div", { class: "view" }, withVerdict && verdictOf(picture), stage, side);
    const first = (flow) => this.conflicting.has(flow.name);
    this.list.show([...this.flows].sort((a, b) => first(b) - first(a)));
    this.timeline?.set(picture.safe ? this.period.start : this.worstMoment());
  }

  /** When the switches were seen to flip: a reroute's `commits`. */
  observe(commits) {
    this.observed = new Map(commits.map((c) => [`${c.at_ns} ${c.switch}`, c.observed_ns]));
    this.refresh();
  }

  /** A refusal opens in the middle of the tightest link's peak. */
  worstMoment() {
    const [link] = this.charts.ranked;
    if (link === undefined) return this.period.start;
    const { loads, peaks } = this.picture[this.scheme];
    const place = loads[link].findIndex((value, i) => i % 2 === 0 && value === peaks[link]);
    const [from, to] = [loads[link][place - 1], loads[link][place + 1]];
    return Math.floor(((from ?? this.period.start) + (to ?? this.period.end)) / 2);
  }

  selectLink(link) {
    this.link = link === this.link ? null : link;
    this.charts?.select(this.link);
    this.showMoment();
  }

  /** After a change of scheme or of flow. */
  refresh() {
    const scheme = this.picture[this.scheme];
    const choice = (name) => {
      const onclick = () => {
        this.scheme = name;
        this.refresh();
      };
      return html(
        "button",
        { "data-key": name, "aria-pressed": name === this.scheme, onclick },
        SCHEME_NAMES[name],
      );
    };
    putKeepingFocus(this.switcher, this.charts?.schemes.map(choice));
    this.loads = scheme?.loads ?? this.picture.links.map((link) => [link.steady_bps]);
    this.bands = this.layers(scheme);
    this.flips = (scheme?.flips ?? []).flatMap((flip) => {
      const flows = flip.flows
        .map((i) => this.flows[i])
        .filter((f) => !this.flow || f === this.flow);
      if (!flows.length) return [];
      const colour = flows.length === 1 ? flows[0].colour : "several";
      const observed_ns =
        this.scheme === "plan" ? this.observed.get(`${flip.at_ns} ${flip.switch}`) : null;
      return { ...flip, names: flows.map((flow) => flow.name), colour, observed_ns };
    });
    this.timeline?.showFlips(this.flips);
    put(
      this.legend,
      (this.flow || this.flows.length <= MOST_TRAILS) && [
        legendKey("old", "old path"),
        legendKey("new", "new path"),
      ],
      html("span", { class: "if-roomy" }, legendKey("fill", "traffic, as a share of capacity")),
      html("span", { class: "if-roomy" }, legendKey("over", "▲ overloaded")),
      html("span", { class: "if-dense" }, heatLegend()),
      this.timeline && legendKey("lit", "flipping"),
    );
    this.showMoment();
  }

  /** Each link's layers: one for each of a few flows; or else the total; or the chosen flow. */
  layers(scheme) {
    const layer = (colour, steps, scale = 1) => ({ colour, steps, scale });
    const few = scheme && this.flows.length <= COLOURS.length;
    if (!few && !(scheme && this.flow)) return this.loads.map((steps) => [layer("total", steps)]);
    const bands = this.picture.links.map((link) =>
      few ? [layer("steady", [link.steady_bps])] : [],
    );
    for (const flow of few ? this.flows : [this.flow]) {
      const colour = this.flow && flow !== this.flow ? "steady" : flow.colour;
      for (const [link, steps] of scheme.streams[flow.index]) {
        // Among many, one flow is too thin to see, so it fills the lane wherever it is.
        const scale = few ? flow.demand_bps : this.picture.links[link].capacity_bps;
        bands[link].push(layer(colour, steps, scale));
      }
    }
    return bands;
  }

  showMoment() {
    const time = this.timeline?.time ?? 0;
    const glow = this.period ? (this.period.end - this.period.start) / 25 : 0;
    const recent = this.flips.filter((flip) => flip.at_ns <= time && time < flip.at_ns + glow);
    this.map.show({
      time,
      loads: this.loads,
      bands: (link) => this.bands[link],
      flow: this.flow,
      flows: this.flows.length <= MOST_TRAILS ? this.flows : [],
      tight: new Set(this.charts?.ranked),
      marked: new Set([this.link, ...(this.picture.conflict?.links.map((c) => c.link) ?? [])]),
      lit: new Set(recent.map((flip) => flip.switch)),
    });
    this.charts?.show(time);
  }

  describe(flow) {
    const stays =
      String(flow.old.links) === String(flow.new.links) &&
      pathText(flow.old) === pathText(flow.new);
    const path = (kind, word) =>
      html("small", { class: "path" }, html("i", {}, word), pathText(flow[kind]));
    const tag =
      this.conflicting.has(flow.name) && html("span", { class: "tag bad" }, "in conflict");
    const name = html("b", {}, html("span", { class: `swatch ${flow.colour}` }), flow.name, tag);
    return [
      html("span", { class: "line" }, name, html("small", {}, rate(flow.demand_bps))),
      stays ? path("old", "stays") : [path("old", "old"), path("new", "new")],
    ];
  }

  conflictCard() {
    const { conflict, links } = this.picture;
    if (!conflict) return null;
    const row = ({ link, extra_bps }) => {
      const { name, up, capacity_bps } = links[link];
      const need = extra_bps ? `, needs ${rate(extra_bps)} more` : "";
      const state = up ? `has ${rate(capacity_bps)}${need}` : "is down";
      return html("div", { class: "line" }, html("b", {}, name), html("small", {}, state));
    };
    const title = `Conflict: ${counted(conflict.flows.length, "flow")}, ${counted(conflict.links.length, "link")}`;
    return card("conflict", title, html("div", { class: "rows" }, conflict.links.map(row)));
  }
}

/** A few flows get a colour each, and one that is named after a colour gets that one. */
function colourFlows(flows) {
  const free = COLOURS.filter((colour) => !flows.some((flow) => flow.name === colour));
  for (const flow of flows) {
    if (flows.length > COLOURS.length) flow.colour = "blue";
    else flow.colour = COLOURS.includes(flow.name) ? flow.name : free.shift();
  }
}

function legendKey(kind, text) {
  return html("span", {}, html("span", { class: `key ${kind}` }), text);
}

function verdictOf(picture) {
  const figure = (value, name) => html("div", {}, html("b", {}, value), html("small", {}, name));
  const count = (n, noun) => figure(n.toLocaleString("en"), n === 1 ? noun : `${noun}s`);
  const flips = (picture.stages ?? [picture])
    .flatMap((stage) => stage.plan?.flips ?? [])
    .reduce((sum, flip) => sum + flip.flows.length, 0);
  return html(
    "section",
    { class: `card verdict ${picture.safe ? "good" : "bad"}` },
    html(
      "div",
      {},
      html("h2", {}, `${picture.safe ? "✓" : "✕"} ${picture.headline}`),
      html("p", { class: "why" }, picture.why),
      picture.assumed && html("p", { class: "assumed" }, picture.assumed),
      html("p", { class: "contrast" }, picture.contrast),
      warningList(picture.warnings),
    ),
    (picture.plan || picture.stages) &&
      html(
        "div",
        { class: "figures" },
        count(picture.flows.length, "flow"),
        count(flips, "flip"),
        figure(duration(picture.makespan_ns), "first flip to last"),
      ),
  );
}
