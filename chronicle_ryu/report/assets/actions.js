// Changing the network from the page. An action is always run dry first, and then confirmed.

/** An action has the `verb` of its buttons, and the `route`, `query` and `body` of its request. */
function placeAction(route, [first, neighbour], query = {}) {
  const ends = neighbour === undefined ? { switch: first } : { switch: first, neighbour };
  return { verb: route, route, query: { ...ends, ...query } };
}

function drainButtons(ends, drained, preview) {
  const button = (text, action) =>
    html("button", { class: "act", "data-key": text, onclick: () => preview(action) }, text);
  return html(
    "div",
    { class: "actions" },
    drained
      ? [
          button("Preview undrain", placeAction("undrain", ends)),
          button("Preview undrain and restore", placeAction("undrain", ends, { restore: true })),
        ]
      : button("Preview drain", placeAction("drain", ends)),
  );
}

function moveForm(name, switches, preview) {
  const ways = { avoid: "Move off", via: "Move via", new: "Move to the path" };
  const options = Object.entries(ways).map(([value, text]) => html("option", { value }, text));
  const way = html("select", { "aria-label": "How to move it" }, options);
  const input = html("input", {
    "aria-label": "Switches",
    placeholder: "switches, with commas",
    required: "",
  });
  const onsubmit = (event) => {
    event.preventDefault();
    const parts = input.value.split(/[,›]/).map((part) => part.trim());
    const names = parts.flatMap((part) => (switches.includes(part) ? part : part.split(/\s+/)));
    const body = JSON.stringify({ flows: [{ name, [way.value]: names.filter(Boolean) }] });
    preview({ verb: "move", route: "reroutes", query: { name: `move ${name}` }, body });
  };
  const button = html("button", { class: "act" }, "Preview move");
  return html("form", { class: "actions", onsubmit }, way, input, button);
}

/** What stands over a dry run's picture. Only one that would have gone ahead can be confirmed. */
function confirmation(action, { state, finished }, onConfirm, onDiscard) {
  let text = "Planning a dry run…";
  if (finished) text = "This cannot go ahead. Nothing has changed.";
  if (state === "planned")
    text =
      "A dry run: nothing has changed. Confirming plans it again, on the network as it then is.";
  const confirm = { class: "act", "data-key": "confirm", onclick: onConfirm };
  return html(
    "section",
    { class: "card confirmation" },
    html("p", {}, text),
    state === "planned" && html("button", confirm, `Confirm ${action.verb}`),
    html("button", { "data-key": "discard", onclick: onDiscard }, "Discard"),
  );
}
