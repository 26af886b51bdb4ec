// A list of flows to search and choose from. It draws only the first matches, so any number is quick.

const MOST_LISTED = 50;

class FlowList {
  /** `describe` gives the content of a flow's row. `onSelect` gets a flow, or null. With
   * `onSearch`, the caller does the searching, and answers through `showMatches`. */
  constructor(title, describe, onSelect, onSearch = null) {
    Object.assign(this, { describe, onSelect, onSearch, flows: [], selected: null });
    this.search = html("input", {
      type: "search",
      placeholder: "Find a flow, or a switch",
      "aria-label": "Find a flow",
      oninput: () => (onSearch ? onSearch() : this.draw()),
      onkeydown: (event) => event.key === "Enter" && this.select(this.matches()[0] ?? null),
    });
    this.list = html("div", { class: "rows" });
    this.note = html("p", { class: "note", role: "status" });
    this.element = card("flows", title, this.search, this.list, this.note);
    this.element.addEventListener(
      "keydown",
      (event) => event.key === "Escape" && this.select(null),
    );
  }

  show(flows) {
    this.flows = flows;
    this.select(flows.find((flow) => flow.name === this.selected?.name) ?? null);
  }

  /** The first of `count` matches. */
  showMatches(flows, count, selected) {
    Object.assign(this, { flows, count, selected });
    this.draw();
  }

  select(flow) {
    this.selected = flow;
    this.draw();
    this.onSelect(flow);
  }

  /** By part of a name, or by a switch on either path. A whole name comes first. */
  matches() {
    if (this.onSearch) return this.flows;
    const wanted = this.search.value.trim().toLowerCase();
    const is = (name) => name.toLowerCase() === wanted;
    const fits = (flow) =>
      flow.name.toLowerCase().includes(wanted) ||
      flow.old.switches.some(is) ||
      flow.new.switches.some(is);
    return this.flows.filter(fits).sort((a, b) => is(b.name) - is(a.name));
  }

  draw() {
    const matches = this.matches();
    const row = (flow) => {
      const chosen = flow === this.selected;
      const onclick = () => this.select(chosen ? null : flow);
      const attributes = { class: "row", "data-key": flow.name, "aria-pressed": chosen, onclick };
      return html("button", attributes, this.describe(flow));
    };
    putKeepingFocus(this.list, matches.slice(0, MOST_LISTED).map(row));
    let note = this.selected
      ? "Choose it again, or press Escape, to see all."
      : "Choose one to follow it.";
    const count = this.count ?? matches.length;
    if (count > MOST_LISTED) note = `The first ${MOST_LISTED} of ${counted(count, "flow")}.`;
    if (!count) note = this.search.value ? "No flow matches." : "There are none.";
    if (this.note.textContent !== note) this.note.textContent = note;
  }
}
