// What only the live page has: the switches, the history, and a reroute's record.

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

/** What keeps a drained place from being safe to unplug, if anything does. */
function obstaclesOf(drain) {
  return drain && warningList(drain.obstacles.map((text) => `Do not unplug it: ${text}.`));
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
