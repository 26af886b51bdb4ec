// Panning and zooming by pointer, wheel and keys. It moves the switches apart and leaves line
// widths and text as they are, so zooming in makes room.

const MARGIN = { x: 56, y: 40 };
const PAN_KEYS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

class Camera {
  /** One axis may be drawn at up to `stretch` times the scale of the other, to fill the frame.
   * `floor` pixels are kept free at the bottom. */
  constructor(element, points, stretch, floor, changed) {
    const extent = (values) => [smallest(values), largest(values)];
    Object.assign(this, {
      element,
      stretch,
      floor,
      changed,
      zoom: 1,
      x: 0,
      y: 0,
      width: 0,
      height: 0,
    });
    this.xs = extent(points.map((point) => point.x));
    this.ys = extent(points.map((point) => point.y));
    new ResizeObserver(([{ contentRect }]) => {
      if (!contentRect.width) return; // it is not on show
      [this.width, this.height] = [contentRect.width, contentRect.height];
      changed();
    }).observe(element);
    element.addEventListener("wheel", (event) => this.onWheel(event), { passive: false });
    element.addEventListener("keydown", (event) => this.onKey(event));
    element.addEventListener("pointerdown", (event) => this.onGrab(event));
    element.addEventListener("pointermove", (event) => this.onDrag(event));
  }

  /** Pixels for each unit of the layout, across and down. */
  scales() {
    const fit = ([low, high], room) => Math.max(room, 1) / Math.max(high - low, 0.5);
    const across = fit(this.xs, this.width - 2 * MARGIN.x);
    const down = fit(this.ys, this.height - 2 * MARGIN.y - this.floor);
    const limited = [Math.min(across, this.stretch * down), Math.min(down, this.stretch * across)];
    return limited.map((scale) => scale * this.zoom);
  }

  /** From the layout to pixels. */
  project({ x, y }) {
    const [across, down] = this.scales();
    return {
      x: this.width / 2 + this.x + (x - sum(this.xs) / 2) * across,
      y: (this.height - this.floor) / 2 + this.y + (y - sum(this.ys) / 2) * down,
    };
  }

  /** The size of the whole layout in pixels, across and down. */
  spans() {
    const extents = [this.xs, this.ys].map(([low, high]) => Math.max(high - low, 0.5));
    return this.scales().map((scale, axis) => scale * extents[axis]);
  }

  /** The middle of the layout, in pixels. */
  middle() {
    return this.project({ x: sum(this.xs) / 2, y: sum(this.ys) / 2 });
  }

  /** Zoom about a point, which is measured from the centre. */
  zoomBy(factor, x = 0, y = 0) {
    const ratio = clamp(this.zoom * factor, 0.5, 40) / this.zoom;
    this.zoom *= ratio;
    this.pan((this.x - x) * (ratio - 1), (this.y - y) * (ratio - 1));
  }

  pan(dx, dy) {
    this.x += dx;
    this.y += dy;
    this.changed();
  }

  reset() {
    this.zoom = 1;
    this.pan(-this.x, -this.y);
  }

  onWheel(event) {
    event.preventDefault();
    const box = this.element.getBoundingClientRect();
    const x = event.clientX - box.left - box.width / 2;
    const y = event.clientY - box.top - box.height / 2;
    this.zoomBy(Math.exp(-clamp(event.deltaY, -100, 100) / 400), x, y);
  }

  onKey(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (PAN_KEYS[event.key]) this.pan(...PAN_KEYS[event.key].map((sign) => 40 * sign));
    else if (event.key === "+" || event.key === "=") this.zoomBy(1.4);
    else if (event.key === "-") this.zoomBy(1 / 1.4);
    else if (event.key === "0") this.reset();
    else return;
    event.preventDefault();
  }

  onGrab(event) {
    this.grip = [event.clientX, event.clientY];
  }

  onDrag(event) {
    if (!event.buttons) this.grip = null;
    if (!this.grip) return;
    const [dx, dy] = [event.clientX - this.grip[0], event.clientY - this.grip[1]];
    if (Math.hypot(dx, dy) < 3) return; // still a click
    this.element.setPointerCapture(event.pointerId);
    this.onGrab(event);
    this.pan(dx, dy);
  }
}
