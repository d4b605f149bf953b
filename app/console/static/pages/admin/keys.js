// API keys, which are for programs, and the audit log.

import { all, get, path, query, schemas, send } from "../../api.js";
import { card, fill, fold, h, table } from "../../dom.js";
import { seconds, when, words } from "../../format.js";
import { action, field, fields, form, grid, paged, values } from "../../forms.js";
import { roleField, siteChoice, sitesText } from "./choices.js";
import { shownOnce } from "./listing.js";

export async function keysPage({ sites }) {
  const { KeyBody } = await schemas(), list = h("div");
  const state = (key) => (key.revoked_at ? "Revoked" : !key.expires_at ? "Works" : Date.parse(key.expires_at) < Date.now() ? "Expired" : `Works until ${when(key.expires_at)}`);
  const revoke = (key) => action("Revoke", async () => (await send("DELETE", path`/keys/${key.id}`), show()), `Revoke ${key.name}? Whatever uses it stops working at once.`);
  const show = async () => fill(list, table([
    ["Name", (each) => each.name],
    ["Role", (each) => words(each.role)],
    ["Sites", (each) => sitesText(each.sites)],
    ["State", state],
    ["Last used", (each) => when(each.last_used_at)],
    ["Change", (each) => (each.revoked_at ? null : revoke(each))],
  ], await all("/keys"), "No keys."));
  const [name, expires] = fields(KeyBody, {}, { name: {}, expires_at: { hint: "Never, if left empty." } }), role = roleField(), where = siteChoice(sites, null);
  async function make() {
    const { key } = await send("POST", "/keys", { ...values([name, role, expires]), sites: where.read() });
    name.input.value = "";
    await show();
    return shownOnce("key", key);
  }
  await show();
  return [
    h("h1", "Keys"),
    h("p.quiet", "A key lets a program use the API. People sign in with their own name."),
    fold("Make a key", false, form([grid([name, role, expires]), where.element], "Make the key", make)),
    card(null, list),
  ];
}

export async function auditPage() {
  const who = field("key", { type: "string" }, "", { label: "User name or key", type: "search" }), download = h("a.button", { download: true }, "Export as CSV");
  const outcome = (each) => (each.status === null ? "Not answered" : each.status < 400 ? words(each.outcome) ?? "Done" : `Refused: ${each.outcome ?? each.status}`);
  const columns = [
    ["When", (each) => seconds(each.at)],
    ["Who", (each) => (each.is_person ? each.key : each.key === "(driver)" ? "A driver" : `Key ${each.key}`)],
    ["From", (each) => each.address || null],
    ["Request", (each) => `${each.method} ${each.path.replace("/api/v1", "")}`],
    ["Outcome", outcome],
  ];
  const list = paged((cursor) => get("/audit", { key: who.read(), cursor, limit: 50 }), (items) => {
    download.href = `/api/v1/audit.csv${query({ key: who.read() })}`;
    return table(columns, items, "Nothing has been changed.");
  });
  await list.show();
  return [h("h1", "Audit log"), card(null, form(grid([who]), "Search", list.show, download), list.element)];
}
