// Drivers' tags and PINs, and the sites at which each holds.

import { all, get, getOrNull, may, me, path, query, schemas, send } from "../api.js";
import { card, fill, fold, h, table } from "../dom.js";
import { whenInFull, words } from "../format.js";
import { action, field, fields, form, grid, paged, values } from "../forms.js";

const ALIAS = /^pin-[0-9a-f]{16}$/i;
const KINDS = { ISO14443: "Card (ISO 14443)", ISO15693: "Card (ISO 15693)", KeyCode: "PIN", MacAddress: "MAC address" };

function tagOf({ id_tag }) {
  const shown = h("code", id_tag);
  const reveal = async () => fill(cell, h("code", (await get(path`/tokens/${id_tag}`)).id_tag));
  const cell = h("div.actions", shown, action("Show the PIN", reveal));
  return ALIAS.test(id_tag) && may("admin") ? cell : shown;
}

// `read` gives null for every site, which only a key to all of them can choose.
export function siteChoice(sites, chosen, legend = "Holds at") {
  const box = (label, checked) => field("sites", { type: "boolean" }, checked, { label });
  const every = !me.sites && box("Every site", chosen === null), boxes = sites.map(({ id }) => [id, box(id, Boolean(chosen?.includes(id)))]);
  const draw = () => boxes.forEach(([, each]) => (each.input.disabled = Boolean(every && every.read())));
  if (every) every.input.addEventListener("change", draw);
  draw();
  return {
    element: h("fieldset", h("legend", legend), h("div.actions", every && every.element, boxes.map(([, each]) => each.element))),
    read: () => (every && every.read() ? null : boxes.filter(([, each]) => each.read()).map(([id]) => id)),
  };
}

export async function tokensPage({ site, sites }) {
  const { TokenBody } = await schemas(), editor = h("div"), adding = fold("Add or change a token", false, editor);
  const holders = [...(await all("/vehicles")), ...(await all("/drivers"))];
  const names = new Map(holders.flatMap((each) => each.id_tags.map((tag) => [tag.toLowerCase(), each.name ?? each.id])));
  const search = field("q", { type: "string" }, "", { label: "Tag or name", type: "search" });
  const here = field("here", { type: "boolean" }, false, { label: `Only those that hold at ${site.id}` });
  const columns = [
    ["Tag", tagOf],
    ["Name", (each) => names.get(each.id_tag.toLowerCase()) ?? each.name],
    ["Status", (each) => words(each.status === "accepted" && Date.parse(each.expires_at) < Date.now() ? "expired" : each.status)],
    ["Sites", (each) => (each.sites ? each.sites.join(", ") || "None" : "Every site")],
    ["Group", (each) => each.group],
    ["Expires", (each) => whenInFull(each.expires_at)],
    ["#Priority", (each) => each.priority],
    may("operator") && ["Change", (each) => h("div.actions", h("button", { onclick: () => edit(each) }, "Edit"),
      action("Delete", async () => (await send("DELETE", path`/tokens/${each.id_tag}`), list.show()), `Delete ${each.id_tag}?`))],
  ].filter(Boolean);
  const list = paged((cursor) => get("/tokens", { q: search.read(), site: here.read() ? site.id : null, cursor, limit: 50 }), (items) => {
    adding.open ||= !items.length && !search.read();
    return table(columns, items, me.sites ? "No tokens of your own." : "No tokens. A car gets power only if its driver's tag is listed here.");
  });

  function edit(token = null) {
    const tag = field("id_tag", { type: "string" }, token?.id_tag, { required: true, hint: "As the charger reads it." });
    const kind = { options: TokenBody.properties.kind.enum.map((each) => [each, KINDS[each] ?? each]), hint: "A PIN is listed by an alias." };
    const holds = siteChoice(sites, token ? token.sites : me.sites && [site.id]);
    const rest = fields(TokenBody, token ?? { status: "accepted" }, { kind, name: { hint: "" }, status: {}, group: { hint: "" }, expires_at: {}, priority: { hint: "0 to 9." } });
    const chosen = () => ({ kind: rest[0].read(), sites: holds.read() }), atFirst = chosen();
    fill(editor, form([grid([tag, ...rest]), holds.element], "Save the token", async () => {
      const route = path`/tokens/${tag.read()}`, { id_tag, ...kept } = (await getOrNull(route)) ?? {};
      const body = { ...kept, ...values(rest), ...chosen() };
      // A tag that is typed into the empty form may have a token already, which the form's defaults must not widen.
      for (const name of id_tag && !token ? ["kind", "sites"] : []) if (String(body[name]) === String(atFirst[name])) body[name] = kept[name];
      tag.input.value = (await send("PUT", route, body)).id_tag;
      await list.show();
      return "Saved.";
    }));
    if (token) (adding.open = true), tag.input.focus();
  }
  const file = field("file", {}, null, { type: "file", required: true, hint: "CSV or xlsx with a column id_tag, and any of name, status, kind, sites, group, expires_at and priority." });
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
    me.sites && h("p.quiet", "These are your own. A token that this site shares with others works here too, and is not listed."),
    may("operator") && [adding, fold("Import a table", false, form(grid([file, order]), "Import", upload))],
    card(null, form(grid([search, here]), "Search", list.show, h("a.button", { href: "/api/v1/tokens.csv", download: true }, "Export as CSV")), list.element),
  ];
}
