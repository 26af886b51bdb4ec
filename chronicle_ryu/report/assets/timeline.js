// The clock of a view: a slider that can play, above the flips on the same axis.

const PLAY_SECONDS = 9;
const MOST_ROWS = 8; // with more switches than this, flips are counted in bars
const BARS = 100;

class Timeline {
  constructor(period, onTime) {
    Object.assign(this, { period, onTime, time: period.start, frame: null });
    this.slider = html("input", {
      type: "range",
      "aria-label": "Time",
      min: period.start,
      max: period.end,
      step: period.step,
      oninput: () => this.jump(this.slider.valueAsNumber),
    });
    this.button = html("button", { class: "play", onclick: () => this.toggle() }, "Play");
    this.clock = html("output", { "aria-live": "off" });
    this.rows = html("div");
    this.caption = html("p", { class: "note" });
    const tick = roundStep((period.end - period.start) / 4);
    const ticks = [];
    for (let time = Math.ceil(period.start / tick) * tick; time <= period.end; time += tick) {
      ticks.push(this.at(time, html("span", { class: "tick" }, duration(time))));
    }
    this.element = html(
      "div",
      { class: "timeline" },
      html(
        "div",
        { class: "track" },
        html("div", { class: "clock" }, this.button, this.clock),
        this.slider,
      ),
      this.rows,
      this.track("", ticks, "axis"),
      this.caption,
    );
  }

  share(time) {
    return clamp((time - this.period.start) / (this.period.end - this.period.start), 0, 1);
  }

  at(time, element) {
    element.style.left = `${100 * this.share(time)}%`;
    return element;
  }

  track(name, marks, kind = "") {
    const label = html("span", { class: "name", title: name }, name);
    return html("div", { class: `track ${kind}` }, label, html("div", { class: "marks" }, marks));
  }

  /** Each flip has `at_ns`, `switch`, the `names` of its flows, a `colour`, and maybe `observed_ns`. */
  showFlips(flips) {
    const switches = [...new Set(flips.map((flip) => flip.switch))];
    const row = (name) =>
      this.track(
        name,
        flips.filter((f) => f.switch === name).map((f) => this.mark(f)),
      );
    const few = switches.length <= MOST_ROWS && flips.length <= BARS;
    put(this.rows, few ? switches.map(row) : this.bars(flips, switches.length));
    const errors = flips
      .filter((f) => f.observed_ns != null)
      .map((f) => Math.abs(f.observed_ns - f.at_ns));
    const observed = `${few ? "◆ planned, │ observed. " : ""}Every observed flip was within`;
    put(this.caption, errors.length > 0 && `${observed} ${duration(largest(errors))} of its time.`);
  }

  mark(flip) {
    const seen = flip.observed_ns != null;
    const flows =
      flip.names.length > 4 ? counted(flip.names.length, "flow") : flip.names.join(", ");
    const when = duration(flip.at_ns) + (seen ? `, observed at ${duration(flip.observed_ns)}` : "");
    const title = `${flip.switch} flips ${flows} at ${when}`;
    const onclick = () => this.jump(flip.at_ns);
    return [
      this.at(
        flip.at_ns,
        html("button", { class: `flip ${flip.colour}`, title, "aria-label": title, onclick }),
      ),
      seen && this.at(flip.observed_ns, html("span", { class: "observed" })),
    ];
  }

  bars(flips, switches) {
    const counts = new Array(BARS).fill(0);
    for (const flip of flips) {
      counts[Math.min(BARS - 1, Math.floor(BARS * this.share(flip.at_ns)))] += flip.names.length;
    }
    const most = largest(counts);
    // Heights go by the square root, or one large bundle would flatten the rest.
    const bars = counts.map((count) => {
      const bar = html("span", { title: counted(count, "flip") });
      bar.style.height = count ? `max(2px, ${100 * Math.sqrt(count / most)}%)` : "0";
      return bar;
    });
    return this.track(`flips on ${counted(switches, "switch", "switches")}`, bars, "bars");
  }

  set(time) {
    this.time = time;
    this.slider.value = time;
    this.slider.setAttribute("aria-valuetext", duration(time));
    this.clock.textContent = duration(time);
    this.rows.style.setProperty("--now", `${100 * this.share(time)}%`);
    this.onTime();
  }

  jump(time) {
    this.pause();
    this.set(time);
  }

  pause() {
    cancelAnimationFrame(this.frame);
    this.frame = null;
    this.button.textContent = "Play";
  }

  toggle() {
    if (this.frame !== null) return this.pause();
    const { start, end, step } = this.period;
    const [from, began] = [this.time < end ? this.time : start, performance.now()];
    const advance = () => {
      const elapsed = ((performance.now() - began) / 1000 / PLAY_SECONDS) * (end - start);
      this.set(Math.min(end, Math.round((from + elapsed) / step) * step));
      if (this.time < end && this.element.isConnected) this.frame = requestAnimationFrame(advance);
      else this.pause();
    };
    this.button.textContent = "Pause";
    this.frame = requestAnimationFrame(advance);
  }
}
