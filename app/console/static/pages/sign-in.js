// What someone who is not signed in sees, whatever the address.

import { request } from "../api.js";
import { card, h, note } from "../dom.js";
import { field, form, grid } from "../forms.js";

const TEXT = { type: "string" };
const REFUSALS = {
  expired: "That sign-in took too long, or was started in another browser. Try again.",
  declined: "The sign-in was declined.",
  provider: "The sign-in service could not be used. The server's log says why.",
  unverified: "The sign-in service gave no confirmed mail address for you.",
  unlisted: "You are not listed here. Ask an admin to add you with your mail address.",
  throttled: "Too many sign-ins have failed from your network. Try again in a minute.",
};

const signIn = async (body) => (await request("POST", "/console/session", body), location.reload());

// A password is taken as it is typed, with any space at its ends.
export function passwordField(name, label, more = {}) {
  const made = field(name, TEXT, "", { label, type: "password", autocomplete: "current-password", ...more });
  return { ...made, read: () => made.input.value || null };
}

function byPassword() {
  const name = field("name", TEXT, "", { label: "User name", autocomplete: "username", required: true });
  const password = passwordField("password", "Password", { required: true });
  name.input.autocapitalize = "none";
  return card(null, form([grid([name]), grid([password])], "Sign in", () => signIn({ name: name.read(), password: password.read() })));
}

function byKey(isTheOnlyWay) {
  const hint = isTheOnlyWay ? "The server prints an admin key at its first start." : "";
  const key = field("key", TEXT, "", { label: "API key", type: "password", required: true, hint });
  return card(null, form(grid([key]), isTheOnlyWay ? "Sign in" : "Use the key", () => signIn({ key: key.read() })));
}

export async function signInPage() {
  const [, refused] = location.hash.match(/^#refused=(\w+)$/) ?? [];
  if (refused) history.replaceState(null, "", "/");
  const { passwords, provider } = await request("GET", "/console/ways-in");
  return h("div.narrow", h("h1", "Sign in"),
    Object.hasOwn(REFUSALS, refused) && note("bad", REFUSALS[refused]),
    provider && card(null, h("a.button.main", { href: provider.url }, `Continue with ${provider.name}`)),
    passwords && byPassword(),
    byKey(!passwords && !provider));
}

// The demo's link. It is honoured only on this machine, so that nobody can be signed in by a stranger's link.
export async function signInByLink() {
  const [, key] = location.hash.match(/^#key=(.+)/) ?? [];
  if (key) history.replaceState(null, "", "/");
  if (key && ["127.0.0.1", "localhost", "[::1]"].includes(location.hostname)) await request("POST", "/console/session", { key }).catch(() => null);
}
