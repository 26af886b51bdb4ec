// The switches on the map, their hosts, and the room that labels must leave them.

const MOST_HOSTS = 6; // that are drawn under one switch; more are counted

function makeNode(name, hosts) {
  const [box, text] = [svg("rect"), shortened(name, 26)];
  const element = svg("g", { class: "switch" }, svg("title", {}, name), box, svg("text", {}, text));
  const [below, note] = [svg("g", { class: "hosts" }), svg("text", { class: "state" })];
  return { name, hosts, box, element, below, note, letters: text.length };
}

function sizeNode(node, { x, y }, small) {
  const height = small ? 17 : 30;
  const width = Math.max(height, small ? 6.2 * node.letters + 8 : 8 * node.letters + 20);
  Object.assign(node, { x, y, width, height });
}

/** `room` is the width that its hosts may take, in a tiered layout; or else 0. */
function placeNode(node, room) {
  const { element, box, below, note, x, y, width, height } = node;
  for (const part of [element, below, note]) part.setAttribute("transform", `translate(${x} ${y})`);
  fill(box, { x: -width / 2, y: -height / 2, width, height, rx: height / 3.5 }, []);
  note.setAttribute("y", -height / 2 - 9);
  put(below, hostMarks(node, room));
}

function hostMarks({ hosts, height }, room) {
  const size = height / 3;
  const y = height / 2 + (room ? height : size / 2 + 3);
  const mark = (x, about, well) => [
    svg("path", { d: `M0 0L${x} ${y}` }),
    svg(
      "rect",
      {
        class: well ? "host" : "host down",
        x: x - size / 2,
        y: y - size / 2,
        width: size,
        height: size,
        rx: 2,
      },
      svg("title", {}, about),
    ),
  ];
  const caption = (x, text) => svg("text", { x, y: y + size / 2 + 9 }, text);
  const isUp = (host) => host.state === "up";
  if (hosts.length > MOST_HOSTS) {
    const about = `${counted(hosts.length, "host")}, ${hosts.filter(isUp).length} up`;
    return [mark(0, about, hosts.every(isUp)), caption(0, `×${hosts.length}`)];
  }
  const step = room ? Math.min(room / hosts.length, 70) : size + 3;
  const named = room > 0 && hosts.every((host) => 6 * host.name.length < step);
  return hosts.map((host, rank) => {
    const x = (rank - (hosts.length - 1) / 2) * step;
    return [mark(x, `${host.name}: ${host.state}`, isUp(host)), named && caption(x, host.name)];
  });
}

/** Whether two boxes, each given by its centre and size, come within 2 pixels of each other. */
const touches = (a, b) =>
  Math.abs(a.x - b.x) < (a.width + b.width) / 2 + 2 &&
  Math.abs(a.y - b.y) < (a.height + b.height) / 2 + 2;

/** Nudge apart the switches that would cover each other's names, but for any that was dragged. */
function separate(nodes) {
  const rounds = Math.min(40, Math.floor(1e6 / nodes.length ** 2));
  for (let round = 0, moved = true; moved && round < rounds; round++) {
    moved = false;
    nodes.forEach((a, i) => {
      for (let j = 0; j < i; j++) {
        const b = nodes[j];
        if (!touches(a, b)) continue;
        const overlap = (axis, size) => (a[size] + b[size]) / 2 + 3 - Math.abs(a[axis] - b[axis]);
        const [across, down] = [overlap("x", "width"), overlap("y", "height")];
        const axis = across < down ? "x" : "y";
        const push = (Math.min(across, down) / 2) * (a[axis] < b[axis] ? -1 : 1);
        if (!a.dragged) a[axis] += push;
        if (!b.dragged) b[axis] -= push;
        moved = true;
      }
    });
  }
}

/** Where the user has dragged switches to, as shares of the map. This browser keeps them. */
const draggedPlaces = {
  key: `chronicle positions ${location.pathname}`,
  places: new Map(),

  load() {
    try {
      const saved = JSON.parse(localStorage.getItem(this.key) ?? "[]");
      this.places = new Map(saved.filter(([, at]) => [at.x, at.y].every(Number.isFinite)));
    } catch {
      // Storage is turned off, or holds something else.
    }
  },

  save() {
    try {
      localStorage.setItem(this.key, JSON.stringify([...this.places]));
    } catch {
      // Storage is turned off or full, so they last until a reload.
    }
  },
};
draggedPlaces.load();
