// The controller's page. It polls the status and the history, which are small. A reroute is fetched
// when its summary changes, its picture once, and the network only while it is on show.

const POLL_MS = 1500;
const NETWORK_MS = 6000;
const HISTORY = 100;

class LivePage {
  api = new Api();
  network = new NetworkView();
  chosen = null; // a reroute's id, or null for the network
  pinned = false; // whether the user has chosen an earlier reroute, which a new one must not replace
  newest = undefined;
  shown = {};
  drawn = new Map();

  constructor() {
    this.state = html("span", { role: "status" }, "Connecting…");
    this.alert = html("div", { role: "alert" });
    this.warnings = html("div");
    this.switches = html("div", { class: "rows", tabindex: 0 });
    this.history = html("div", { class: "rows" });
    this.content = html("div", { class: "content" });
    const switches = card("switches", "Switches", this.switches);
    const nav = html("nav", {}, card("history", "Reroutes", this.history), switches);
    this.main = html("main", {}, nav, this.content);
    const header = html("header", {}, html("h1", {}, "Chronicle"), this.state);
    document.body.append(header, this.alert, this.warnings, this.main);
    document.addEventListener("visibilitychange", () => this.wake?.());
  }

  async run() {
    for (;;) {
      this.hurry = false;
      if (!document.hidden) await this.poll().catch((error) => this.onError(error));
      if (this.hurry) continue;
      await new Promise((resolve) => setTimeout((this.wake = resolve), POLL_MS));
    }
  }

  async onError(error) {
    this.main.classList.add("stale");
    this.state.textContent = "Not connected";
    // It may come back with another journal, in which the same ids mean other reroutes.
    this.shown = {};
    if (error instanceof NeedsToken) {
      this.api.token = await new Promise((resolve) => {
        put(this.alert, tokenForm(this.api.token !== null, resolve))
          .querySelector("input")
          .focus();
      });
      this.hurry = true;
    } else {
      const since = this.heard
        ? ` This is how things stood at ${this.heard.toLocaleTimeString()}.`
        : "";
      const text = `The controller is unreachable (${error.message}).${since} Trying again.`;
      if (this.alert.textContent !== text)
        put(this.alert, html("p", { class: "card alert" }, text));
    }
  }

  async poll() {
    const [status, { reroutes }] = await Promise.all([
      this.api.get("status"),
      this.api.get(`reroutes?limit=${HISTORY}`),
    ]);
    const newest = reroutes[0]?.id ?? null;
    if (this.newest !== undefined && newest !== this.newest && !this.pinned) this.chosen = newest;
    [this.newest, this.reroutes] = [newest, reroutes];
    const summary = reroutes.find((reroute) => reroute.id === this.chosen);
    if (!summary) [this.chosen, this.pinned] = [null, false];
    this.showStatus(status);
    this.showHistory();
    await (summary ? this.showReroute(summary) : this.showNetwork(status));
    this.heard = new Date();
    put(this.alert);
    this.main.classList.remove("stale");
  }

  /** Redraw only on a change, which spares the user's selection, and a screen reader. */
  redraw(element, data, children) {
    const text = JSON.stringify(data);
    if (this.drawn.get(element) !== text) putKeepingFocus(element, children());
    this.drawn.set(element, text);
  }

  showStatus({ ready, waiting_for, warnings, switches }) {
    const connected = switches.filter((s) => s.connected).length;
    const state = `${ready ? "Ready" : "Not ready"}, with ${connected} of ${counted(switches.length, "switch", "switches")}`;
    if (this.state.textContent !== state) this.state.textContent = state;
    const all = [...warnings, ...waiting_for.map((what) => `waiting for ${what}`)];
    this.redraw(
      this.warnings,
      all,
      () => all.length > 0 && html("div", { class: "card notice" }, warningList(all)),
    );
    this.redraw(this.switches, switches, () => switchRows(switches));
  }

  showHistory() {
    const now = {
      class: "row",
      "data-key": "now",
      "aria-pressed": this.chosen === null,
      onclick: () => this.choose(null),
    };
    this.redraw(this.history, [this.reroutes, this.chosen], () => [
      html("button", now, html("b", {}, "The network now")),
      this.reroutes.map((r) => historyRow(r, r.id === this.chosen, () => this.choose(r.id))),
      !this.reroutes.length &&
        html("p", { class: "note" }, "None yet. Start one with chronicle apply FILE."),
    ]);
  }

  choose(id) {
    [this.chosen, this.pinned, this.hurry] = [id, id !== null && id !== this.newest, true];
    this.showHistory();
    this.wake?.();
  }

  async showNetwork(status) {
    const version = JSON.stringify([status.waiting_for, status.warnings, this.reroutes]);
    const { id, version: before, at } = this.shown;
    if (id === null && version === before && performance.now() - at < NETWORK_MS) return;
    const [topology, { flows }] = await Promise.all([
      this.api.get("topology"),
      this.api.get("flows"),
    ]);
    this.network.update(status, topology, flows);
    if (id !== null) put(this.content, this.network.element);
    this.shown = { id: null, version, at: performance.now() };
  }

  async showReroute(summary) {
    const [id, version] = [summary.id, JSON.stringify(summary)];
    if (this.shown.id !== id) {
      this.shown = {
        id,
        record: html("section", { class: "card record" }, `Fetching reroute ${id}…`),
      };
      put(this.content, this.shown.record);
    }
    const shown = this.shown;
    if (shown.version === version) return;
    const reroute = await this.api.get(`reroutes/${id}`);
    if (!reroute) return;
    // A reroute can be planned again before it starts.
    const plan = JSON.stringify(reroute.plan);
    if (reroute.plan && plan !== shown.plan) {
      const picture = await this.api.get(`reroutes/${id}/picture`).catch((error) => {
        if (!(error instanceof Declined)) throw error;
        reroute.notes.push(`The controller could not draw this reroute: ${error.message}.`);
      });
      if (picture) {
        Object.assign(shown, { plan, view: viewOf(picture) });
        put(this.content, shown.record, shown.view.element);
      }
    }
    put(shown.record, recordOf(reroute, shown.view?.picture.why));
    shown.view?.observe(reroute.commits);
    shown.version = version;
  }
}

new LivePage().run();
