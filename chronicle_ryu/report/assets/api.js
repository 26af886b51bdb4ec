// The controller's API. The token lives in this tab's memory, and travels only in a header.

const PATIENCE_MS = 30000;

class NeedsToken extends Error {}
class Declined extends Error {}

class Api {
  token = null;

  /** A document, or null if there is none. Paths are relative, so a proxy may add a prefix. */
  async get(path) {
    const reply = await this.request(path, {});
    if (reply.status === 404) return null;
    if (!reply.ok) throw new Declined(`it answered with status ${reply.status}`);
    return reply.json();
  }

  /** Submit an action, and return its reroute. */
  async post({ route, query, body }, dry_run) {
    const path = `${route}?${new URLSearchParams({ ...query, dry_run })}`;
    const reply = await this.request(path, { method: "POST", body });
    if (reply.ok) return reply.json();
    const { error } = await reply.json().catch(() => ({}));
    throw new Declined(error ?? `It answered with status ${reply.status}.`);
  }

  async request(path, options) {
    const headers = this.token === null ? {} : { Authorization: `Bearer ${this.token}` };
    const signal = AbortSignal.timeout(PATIENCE_MS);
    const reply = await fetch(`v1/${path}`, {
      ...options,
      headers,
      signal,
      cache: "no-store",
      redirect: "error",
    });
    if (reply.status === 401) throw new NeedsToken();
    return reply;
  }
}

function tokenForm(rejected, onToken) {
  const input = html("input", {
    type: "password",
    "aria-label": "Token",
    autocomplete: "off",
    required: "",
    pattern: "[ -~]+", // what a header can carry
  });
  const onsubmit = (event) => {
    event.preventDefault();
    onToken(input.value.trim());
  };
  const text = rejected ? "That is not the controller's token." : "The controller needs its token.";
  return html(
    "form",
    { class: "card alert", onsubmit },
    text,
    input,
    html("button", {}, "Connect"),
  );
}
