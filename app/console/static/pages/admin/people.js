// The people who sign in, and the page on which one changes one's own password.

import { all, get, me, path, request, send } from "../../api.js";
import { card, facts, fill, fold, h, link, note, table } from "../../dom.js";
import { when, words } from "../../format.js";
import { action, field, form, grid, nameField } from "../../forms.js";
import { passwordField } from "../sign-in.js";
import { roleField, siteChoice, sitesText } from "./choices.js";
import { checkIsNew } from "./listing.js";

const TEXT = { type: "string" };
const NEW_PASSWORD = { autocomplete: "new-password", hint: "At least 12 characters." };

const ways = (person, provider) =>
  person.removed_at ? "Removed" : [person.has_password && "Password", person.email && provider && words(provider.name)].filter(Boolean).join(", ") || "No way yet";

// `read` leaves the password out unless one is typed, so that it is kept.
function details(person, sites, provider) {
  const name = field("name", TEXT, person?.name, { label: "Full name" }), role = roleField(person?.role), where = siteChoice(sites, person?.sites);
  const hint = provider ? `With this address they can continue with ${provider.name}, and need no password.` : "They can sign in with this in place of their user name.";
  const email = field("email", TEXT, person?.email, { label: "Mail address", type: "email", hint });
  const password = person?.has_password
    ? passwordField("password", "New password", { ...NEW_PASSWORD, hint: "Leave it empty to keep theirs. A new one signs them out everywhere." })
    : passwordField("password", "Password", { ...NEW_PASSWORD, required: !provider });
  const read = () => ({ name: name.read(), email: email.read(), role: role.read(), sites: where.read(), ...(password.read() && { password: password.read() }) });
  return { fields: [name, email, role, password], sites: where.element, read };
}

export async function peoplePage({ sites }) {
  const { provider } = await request("GET", "/console/ways-in"), list = h("div"), editor = h("div"), said = h("div");
  const adding = fold("Add a person", false, editor, said);
  async function show() {
    const people = await all("/people");
    adding.open ||= !people.length;
    fill(list, table([
      ["User name", (each) => link(path`#/admin/people/${each.id}`, each.id)],
      ["Full name", (each) => each.name],
      ["Role", (each) => words(each.role)],
      ["Sites", (each) => sitesText(each.sites)],
      ["Signs in with", (each) => ways(each, provider)],
      ["Last sign-in", (each) => when(each.signed_in_at)],
    ], people, "Nobody yet. Add yourself first, as an admin, and keep keys for programs."));
  }
  function offer() {
    const id = nameField("User name", "What they sign in with. The audit log shows it."), rest = details(null, sites, provider);
    fill(editor, form([grid([id, ...rest.fields]), rest.sites], "Add the person", async () => {
      const route = path`/people/${id.read()}`;
      fill(said);
      await checkIsNew(route, id.read());
      await send("PUT", route, rest.read());
      await show();
      offer();
      fill(said, note("good", `${id.read()} can now sign in.`));
    }));
  }
  offer();
  await show();
  return [h("h1", "People"), adding, card(null, list)];
}

export async function personPage({ sites, item, reload }) {
  const route = path`/people/${item}`, [person, { provider }] = await Promise.all([get(route), request("GET", "/console/ways-in")]);
  const chosen = details(person, sites, provider), isOwn = me.is_person && me.name === person.id;
  async function save() {
    await send("PUT", route, chosen.read());
    return person.removed_at ? reload() : isOwn ? location.reload() : "Saved.";
  }
  const remove = async () => (await send("DELETE", route), reload());
  const erase = async () => (await send("POST", `${route}/erase`), void (location.hash = "#/admin/people"));
  return [
    h("h1", person.name ?? person.id),
    person.removed_at && note("warn", `Removed ${when(person.removed_at)}. They cannot sign in.`),
    card(null, facts([["User name", person.id], ["Added", when(person.created_at)], ["Last sign-in", when(person.signed_in_at) ?? "Never"]])),
    card(null, form([grid(chosen.fields), chosen.sites], person.removed_at ? "Let them in again" : "Save", save)),
    card("Their access and their data",
      h("p.quiet", "Removing ends their sign-ins, and the audit log goes on naming them. Erasing also takes their name and addresses out of it, for good."),
      h("div.actions",
        h("a.button", { href: `/api/v1${route}/export`, download: `${person.id}.json` }, "Export their data"),
        !isOwn && !person.removed_at && action("Remove", remove, `Remove ${person.id}?`),
        !isOwn && action("Erase", erase, `Erase ${person.id}? This cannot be undone.`))),
  ];
}

export function passwordPage() {
  const current = passwordField("current_password", "Current password", { required: true });
  const [fresh, again] = [["password", "New password", NEW_PASSWORD.hint], ["again", "Repeat it", ""]].map(([name, label, hint]) => passwordField(name, label, { ...NEW_PASSWORD, hint, required: true }));
  const holder = card(null, form([current, fresh, again].map((each) => grid([each])), "Change the password", async () => {
    if (fresh.read() !== again.read()) throw new Error("The two new passwords differ.");
    await send("PUT", "/me/password", { current_password: current.read(), password: fresh.read() });
    fill(holder, note("good", "Your password is changed, and you are signed out everywhere."), link("/", "Sign in again"));
  }));
  return h("div.narrow", h("h1", "Your password"), holder);
}
