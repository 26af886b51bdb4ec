// The controller's page. It polls the status, the history and the map, none of which grows with the
// number of flows. A reroute is fetched when its summary changes, and its picture once.

const POLL_MS = 1500;
const HISTORY = 100;

class LivePage {
  api = new Api();
  network = new NetworkView(
    () => this.refresh(),
    (action) => this.act(action, true),
  );
  pending = null; // the `action` that awaits confirmation, and the `id` of its dry run
  acting = false;
  chosen = null; // a reroute's id, or null for the network
  pinned = false; // whether the user has chosen an earlier reroute, which a new one must not replace
  newest = undefined;
  shown = {};
  drawn = new Map();

  constructor() {
    this.state = html("span", { role: "status" }, "Connecting…");
    this.alert = html("div", { role: "alert" });
    this.failure = html("div", { "aria-live": "assertive" });
    this.confirmation = html("div", { class: "pending" });
    this.warnings = html("div");
    this.switches = html("div", { class: "rows", tabindex: 0 });
    this.history = html("div", { class: "rows" });
    this.content = html("div", { class: "content" });
    const switches = card("switches", "Switches", this.switches);
    const nav = html("nav", {}, card("history", "Reroutes", this.history), switches);
    this.main = html("main", {}, nav, this.content);
    const header = html("header", {}, html("h1", {}, "Chronicle"), this.state);
    document.body.append(
      header,
      this.alert,
      this.failure,
      this.warnings,
      this.confirmation,
      this.main,
    );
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
    [this.shown, this.pending] = [{}, null];
    this.showConfirmation();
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
    const [status, { reroutes }, now] = await Promise.all([
      this.api.get("status"),
      this.api.get(`reroutes?limit=${HISTORY}`),
      this.api.get(`map?${this.network.query()}`),
    ]);
    if (this.hurry && this.heard) return; // the user has asked for something else meanwhile
    const newest = reroutes[0]?.id ?? null;
    const busy = this.pinned || this.pending || (this.chosen === null && this.network.selected);
    if (this.newest !== undefined && newest !== this.newest && !busy) this.chosen = newest;
    [this.newest, this.reroutes] = [newest, reroutes];
    const summary = reroutes.find((reroute) => reroute.id === this.chosen);
    if (!summary) [this.chosen, this.pinned] = [null, false];
    this.showStatus(status);
    this.showHistory();
    this.network.update(status, now);
    if (summary) await this.showReroute(summary);
    else this.showNetwork();
    this.showConfirmation(summary);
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
        html("p", { class: "note" }, "None yet. Select a switch, link or flow to start one."),
    ]);
  }

  choose(id) {
    [this.chosen, this.pinned] = [id, id !== null && id < this.newest];
    if (id !== this.pending?.id) this.pending = null;
    put(this.failure);
    this.showConfirmation();
    this.showHistory();
    this.refresh();
  }

  refresh() {
    this.hurry = true;
    this.wake?.();
  }

  /** Submit an action, as a dry run or for real, and open its reroute. */
  async act(action, dry) {
    if (this.acting) return;
    [this.acting, this.pending] = [true, null];
    this.showConfirmation();
    try {
      const { id } = await this.api.post(action, dry);
      if (dry) this.pending = { id, action };
      this.choose(id);
    } catch (error) {
      let text = `No answer came (${error.message}). See whether the ${action.verb} is among the reroutes.`;
      if (error instanceof Declined) text = `The controller declined. ${error.message}`;
      if (error instanceof NeedsToken)
        text = "The controller needs its token. Nothing has changed.";
      put(this.failure, html("p", { class: "card alert" }, text));
    } finally {
      this.acting = false;
    }
  }

  /** `summary` is that of the reroute on show, so nothing is confirmed before it has been drawn. */
  showConfirmation(summary) {
    const { id, action } = this.pending ?? {};
    const open = summary !== undefined && summary.id === id;
    const [confirm, discard] = [() => this.act(action, false), () => this.choose(null)];
    this.redraw(this.confirmation, open && [id, summary.state], () =>
      open ? confirmation(action, summary, confirm, discard) : null,
    );
  }

  showNetwork() {
    if (this.shown.id !== null) put(this.content, this.network.element);
    this.shown = { id: null };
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
