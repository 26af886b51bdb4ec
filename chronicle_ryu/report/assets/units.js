// Quantities as the commands write them, to fewer digits.

function scaled(value, units) {
  const power = clamp(Math.floor(Math.log10(Math.abs(value) || 1) / 3), 0, units.length - 1);
  return `${Number((value / 1000 ** power).toPrecision(4))} ${units[power]}`;
}

const duration = (ns) => (ns ? scaled(ns, ["ns", "µs", "ms", "s"]) : "0 s");
const rate = (bps) => scaled(bps, ["bps", "Kbps", "Mbps", "Gbps", "Tbps"]);
const counted = (n, one, many = `${one}s`) => `${n.toLocaleString("en")} ${n === 1 ? one : many}`;
const pathText = (path) => path.switches.join(" › ") || "none";
const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

/** Rounding never hides an overload, and never makes a link look full. */
function percent(load, capacity) {
  const rounded = Math.round((100 * load) / capacity);
  if (rounded !== 100 || load === capacity) return `${rounded}%`;
  return load > capacity ? ">100%" : "99%";
}

/** The largest of 1, 2, 5, 10, 20 and so on that is at most `size`, and at least 1. */
function roundStep(size) {
  const power = 10 ** Math.floor(Math.log10(Math.max(size, 1)));
  return power * ([5, 2].find((factor) => factor * power <= size) ?? 1);
}
