// Session history.

import { all, get, query } from "../api.js";
import { card, h, link, table } from "../dom.js";
import { fromLocal, hours, kwh, money, when, words } from "../format.js";
import { field, form, grid, paged, values } from "../forms.js";
import { QUALITIES, qualityMark } from "./energy.js";

const TEXT = { type: "string" }, DATE = { type: "string", format: "date" };

export async function sessionsPage({ site, base }) {
  const [drivers, vehicles] = await Promise.all([all("/drivers", { site: site.id }), all("/vehicles", { site: site.id })]);
  const choice = (name, items) => field(name, { anyOf: [TEXT, { type: "null" }] }, null, {
    unset: "Any", options: items.map((each) => [each.id, each.name ?? each.id]).sort((one, other) => one[1].localeCompare(other[1])),
  });
  const owners = [drivers.length > 0 && choice("driver", drivers), vehicles.length > 0 && choice("vehicle", vehicles)].filter(Boolean);
  const filters = [field("from", DATE, ""), field("to", DATE, "", { label: "Up to and including" }), field("charger", TEXT, ""), field("id_tag", TEXT, ""),
    field("energy_quality", { anyOf: [TEXT, { type: "null" }] }, null, { label: "Energy", options: QUALITIES, unset: "Any" })];
  const download = h("a.button", { download: true }, "Export as CSV");
  let wanted;
  const columns = [
    ["Started", (each) => link(`#${base}/sessions/${each.id}`, when(each.started_at))],
    ["Connector", (each) => `${each.charger} / ${each.connector ?? "?"}`],
    ["Who", (each) => (each.name ? h("span", { title: each.id_tag }, each.name) : each.id_tag)],
    ["#Stay", (each) => each.ended_at && hours((Date.parse(each.ended_at) - Date.parse(each.started_at)) / 3_600_000)],
    ["#Energy", (each) => h("span", qualityMark(each), " ", kwh(each.energy_kwh))],
    ["#Energy cost", (each) => money(each.cost, each.currency)],
    ["State", (each) => (each.active ? h("strong", "Running") : each.end_reason === "simulated" ? words(each.end_reason) : "Ended")],
  ];
  const list = paged((cursor) => get("/sessions", { ...wanted, cursor, limit: 50 }),
    (items) => table(columns, items, "No sessions. One appears here as soon as a car starts charging."));
  async function search() {
    const [from, to, charger, id_tag, energy_quality] = filters.map((each) => each.read());
    const dayAfter = to && new Date(Date.parse(to) + 86_400_000).toISOString().slice(0, 10);
    wanted = { site: site.id, ...values(owners), charger, id_tag, energy_quality, from: from && fromLocal(`${from}T00:00`), to: to && fromLocal(`${dayAfter}T00:00`) };
    download.href = `/api/v1/sessions.csv${query(wanted)}`;
    await list.show();
  }
  await search();
  return [h("h1", "Sessions"), card(null, form(grid([...filters, ...owners]), "Filter", search, download)), card(null, list.element)];
}
