// What someone who is not signed in sees, whatever the address.

import { request } from "../api.js";
import { card, h } from "../dom.js";
import { field, form, grid } from "../forms.js";

export function signInPage() {
  const hint = "The server prints an admin key at its first start.";
  const key = field("key", { type: "string" }, "", { label: "API key", type: "password", autocomplete: "current-password", required: true, hint });
  const signIn = async () => (await request("POST", "/console/session", { key: key.read() }), location.reload());
  return h("div.narrow", h("h1", "Sign in"), card(null, form(grid([key]), "Sign in", signIn)));
}

// The demo's link. It is honoured only on this machine, so that nobody can be signed in by a stranger's link.
export async function signInByLink() {
  const [, key] = location.hash.match(/^#key=(.+)/) ?? [];
  if (key) history.replaceState(null, "", "/");
  if (key && ["127.0.0.1", "localhost", "[::1]"].includes(location.hostname)) await request("POST", "/console/session", { key }).catch(() => null);
}
