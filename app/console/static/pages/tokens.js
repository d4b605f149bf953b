// Drivers' tags, which all sites share.

import { get, getOrNull, may, path, query, schemas, send } from "../api.js";
import { card, fill, fold, h, table } from "../dom.js";
import { when, words } from "../format.js";
import { action, field, fields, form, grid, paged, values } from "../forms.js";

export async function tokensPage({ site }) {
  const { TokenBody } = await schemas(), editor = h("div"), adding = fold("Add or change a token", false, editor);
  const search = field("q", { type: "string" }, "", { label: "Tag or name", type: "search" });
  const columns = [
    ["Tag", (each) => h("code", each.id_tag)],
    ["Name", (each) => each.name],
    ["Status", (each) => words(each.status === "accepted" && Date.parse(each.expires_at) < Date.now() ? "expired" : each.status)],
    ["Group", (each) => each.group],
    ["Expires", (each) => each.expires_at && `${when(each.expires_at)} ${each.expires_at.slice(0, 4)}`],
    ["#Priority", (each) => each.priority],
    may("operator") && ["Change", (each) => h("div.actions", h("button", { onclick: () => edit(each) }, "Edit"),
      action("Delete", async () => (await send("DELETE", path`/tokens/${each.id_tag}`), list.show()), `Delete ${each.id_tag}?`))],
  ].filter(Boolean);
  const list = paged((cursor) => get("/tokens", { q: search.read(), cursor, limit: 50 }), (items) => {
    adding.open ||= !items.length && !search.read();
    return table(columns, items, "No tokens. A car gets power only if its driver's tag is listed here.");
  });

  function edit(token = null) {
    const tag = field("id_tag", { type: "string" }, token?.id_tag, { required: true, hint: "As the charger reads it." });
    const rest = fields(TokenBody, token ?? { status: "accepted" }, { name: { hint: "" }, status: {}, group: { hint: "" }, expires_at: {}, priority: { hint: "0 to 9." } });
    fill(editor, form(grid([tag, ...rest]), "Save the token", async () => {
      const route = path`/tokens/${tag.read()}`, { id_tag, ...kept } = (await getOrNull(route)) ?? {};
      await send("PUT", route, { ...kept, ...values(rest) });
      await list.show();
      return "Saved.";
    }));
    if (token) (adding.open = true), tag.input.focus();
  }
  const file = field("file", {}, null, { type: "file", required: true, hint: "CSV or xlsx with a column id_tag, and any of name, status, group, expires_at and priority." });
  const order = field("date_order", { anyOf: [{ enum: ["day-first", "month-first"] }, { type: "null" }] }, null, { unset: "As the file shows" });
  async function upload() {
    const { added, updated, notes } = await send("POST", `/tokens${query({ timezone: site.timezone, date_order: order.read() })}`, file.read());
    await list.show();
    return [`${added} added and ${updated} updated`, ...notes].join("; ");
  }
  edit();
  await list.show();
  return [
    h("h1", "Tokens"),
    may("operator") && [adding, fold("Import a table", false, form(grid([file, order]), "Import", upload))],
    card(null, form(grid([search]), "Search", list.show, h("a.button", { href: "/api/v1/tokens.csv", download: true }, "Export as CSV")), list.element),
  ];
}
