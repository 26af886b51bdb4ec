// The tightest links: load against capacity over time, under the plan and with all flips at once.

const MOST_CHARTS = 6;
const SCHEME_NAMES = { plan: "This plan", at_once: "All at once" };

class LinkCharts {
  constructor(picture, period, onLink) {
    Object.assign(this, { picture, period, onLink });
    this.schemes = Object.keys(SCHEME_NAMES).filter((name) => picture[name]);
    this.ranked = this.rank();
    this.list = html("div", { class: "rows" });
    const names = this.schemes.map((name) => html("span", {}, SCHEME_NAMES[name]));
    const note = html("p", { class: "note" }, "Dashed: capacity. Click any link to chart it.");
    const heading = html("div", { class: "pair heading" }, names);
    this.element = card("charts", "Tightest links", heading, this.list, note);
    this.select(null);
  }

  /** A conflict's links, then the fullest of those whose load changes. */
  rank() {
    const { links, conflict } = this.picture;
    const schemes = this.schemes.map((name) => this.picture[name]);
    const fullness = (i) => schemes.reduce((sum, s) => sum + s.peaks[i], 0) / links[i].capacity_bps;
    const changing = [...links.keys()].filter((i) => schemes.some((s) => s.loads[i].length > 1));
    changing.sort((a, b) => fullness(b) - fullness(a));
    const atStake = conflict?.links.map((entry) => entry.link) ?? [];
    return [...new Set([...atStake, ...changing])].slice(0, MOST_CHARTS);
  }

  select(link) {
    const shown =
      link === null || this.ranked.includes(link) ? this.ranked : [link, ...this.ranked];
    this.cursors = [];
    putKeepingFocus(
      this.list,
      shown.map((index) => this.row(index, index === link)),
    );
    if (link !== null)
      this.list.querySelector("[aria-pressed=true]").scrollIntoView({ block: "nearest" });
  }

  row(index, selected) {
    const link = this.picture.links[index];
    const peaks = this.schemes.map((name) => this.picture[name].peaks[index]);
    const top = 1.12 * largest(peaks, link.capacity_bps);
    return html(
      "button",
      {
        class: "row",
        "data-key": link.name,
        "aria-pressed": selected,
        onclick: () => this.onLink(index),
      },
      html(
        "span",
        { class: "line" },
        html("b", {}, link.name),
        html("small", {}, rate(link.capacity_bps)),
      ),
      html(
        "span",
        { class: "pair" },
        this.schemes.map((name) => this.chart(name, index, top)),
      ),
    );
  }

  chart(scheme, index, top) {
    const [steps, peak] = [this.picture[scheme].loads[index], this.picture[scheme].peaks[index]];
    const capacity = this.picture.links[index].capacity_bps;
    const y = (load) => (100 - (100 * load) / top).toFixed(1);
    const area = (floor, level) => {
      let d = `M0 ${y(floor)}V${y(level(steps[0]))}`;
      for (let i = 1; i < steps.length; i += 2)
        d += `H${this.x(steps[i])}V${y(level(steps[i + 1]))}`;
      return `${d}H100V${y(floor)}z`;
    };
    const [cursor, now] = [svg("path", { class: "cursor" }), html("span", { class: "now" })];
    this.cursors.push({ cursor, now, steps, capacity });
    const over = peak > capacity;
    return html(
      "span",
      { class: "chart", "data-scheme": scheme },
      svg(
        "svg",
        { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": true },
        svg("path", { class: "within", d: area(0, (load) => Math.min(load, capacity)) }),
        over &&
          svg("path", { class: "excess", d: area(capacity, (load) => Math.max(load, capacity)) }),
        svg("path", { class: "capacity", d: `M0 ${y(capacity)}H100` }),
        cursor,
      ),
      html(
        "small",
        { class: "line" },
        now,
        html(
          "span",
          { class: over ? "over" : null },
          `${over ? "▲ " : ""}peak ${percent(peak, capacity)}`,
        ),
      ),
    );
  }

  x(time) {
    return ((100 * (time - this.period.start)) / (this.period.end - this.period.start)).toFixed(2);
  }

  show(time) {
    for (const { cursor, now, steps, capacity } of this.cursors) {
      const load = valueAt(steps, time);
      cursor.setAttribute("d", `M${this.x(time)} 0V100`);
      now.textContent = rate(load);
      now.classList.toggle("over", load > capacity);
    }
  }
}
