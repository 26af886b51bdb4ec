// Making elements. A string always becomes a text node, so a user's name is never read as markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== null && value !== undefined) element.setAttribute(name, value);
  }
  return put(element, children);
}

/** Replace an element's children. Lists are flattened, and null and false are left out. */
function put(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((c) => c != null && c !== false));
  return element;
}

function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** These two leave an element alone if nothing changes, which spares the browser a repaint. */
function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function setClasses(element, always, states) {
  const names = [always, ...Object.keys(states).filter((name) => states[name])].join(" ");
  if (element.getAttribute("class") !== names) element.setAttribute("class", names);
}

function card(name, title, ...children) {
  return html("section", { class: `card ${name}` }, html("h2", {}, title), children);
}

/** Like `put`, but the focus stays on the child with the same data-key. */
function putKeepingFocus(element, ...children) {
  const key = element.contains(document.activeElement) && document.activeElement.dataset.key;
  put(element, children);
  if (key) [...element.querySelectorAll("[data-key]")].find((c) => c.dataset.key === key)?.focus();
}

function warningList(warnings, most = 5) {
  const items = warnings.slice(0, most).map((text) => html("li", {}, text));
  if (warnings.length > most) items.push(html("li", {}, `and ${warnings.length - most} more`));
  return items.length > 0 && html("ul", { class: "warnings" }, items);
}

const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
const largest = (values, least = -Infinity) => values.reduce((a, b) => Math.max(a, b), least);
const smallest = (values, most = Infinity) => values.reduce((a, b) => Math.min(a, b), most);
const sum = (values) => values.reduce((a, b) => a + b, 0);
const byName = new Intl.Collator("en", { numeric: true }).compare;
