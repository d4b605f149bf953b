// A site's vehicles and their rosters.

import { create, get, may, path, query, schemas, send } from "../api.js";
import { card, facts, fold, h, link, note, table } from "../dom.js";
import { calendarDay, kwh, number, words } from "../format.js";
import { action, field, fields, form, grid, nameField, paged, rows, values } from "../forms.js";
import { inLocale } from "../locale.js";

const DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"], TIME = { type: "time" };
const TRIP = {
  energy_kwh: { label: "Needs (kWh)", hint: "" },
  target_soc_percent: { label: "Or charge to (%)" },
  back_at: { ...TIME, label: "Usually back at", hint: "" },
};
const MAIN = {
  name: { hint: "What people call it." },
  id_tags: { label: "Tags", hint: "Cards, or its MAC address for Autocharge, with commas between." },
  battery_kwh: {},
};
const LIMITS = { max_kw: {}, max_amps: {}, min_amps: {}, arrival_soc_percent: { label: "Usually back with (%)" }, priority: { hint: "0 to 9. Higher is served first." }, never_pause: { hint: "For one that falls asleep when it is paused." } };

function daysOf(days) {
  const on = DAYS.filter((day) => days.includes(day)), isRun = on.length > 2 && DAYS.indexOf(on.at(-1)) - DAYS.indexOf(on[0]) === on.length - 1;
  return on.length === 7 ? "Daily" : isRun ? `${words(on[0])} to ${words(on.at(-1))}` : on.map(words).join(", ");
}

const needOf = (trip) => (trip.energy_kwh != null ? kwh(trip.energy_kwh) : trip.target_soc_percent != null ? `${number(trip.target_soc_percent, 0)}%` : "full");
const weekly = (vehicle) => vehicle.departures.map((each) => h("div", `${daysOf(each.days)} ${inLocale(each.at)}, ${needOf(each)}`));
const dated = (vehicle) => vehicle.exceptions.map((each) => h("div", calendarDay(each.date), each.until && ` to ${calendarDay(each.until)}`, each.at ? ` ${inLocale(each.at)}, ${needOf(each)}` : ", stays in"));

export async function vehiclesPage({ site, base, reload }) {
  const described = await schemas(), search = field("q", { type: "string" }, "", { label: "Name or id", type: "search" });
  const file = field("file", {}, null, { type: "file", label: "Roster", required: true, hint: "CSV or xlsx, with columns such as vehicle, tag, days, departure, and kWh or percent." });
  const order = field("date_order", { anyOf: [{ enum: ["day-first", "month-first"] }, { type: "null" }] }, null, { unset: "As the file shows" });
  const move = field("move_tags", { type: "boolean" }, false, { label: "Take tags from other vehicles" });
  async function upload() {
    const { added, updated, notes } = await send("POST", `${base}/roster${query({ date_order: order.read(), move_tags: move.read() })}`, file.read());
    await list.show();
    return [note("good", `${added} added and ${updated} updated. `, link(`#${base}/readiness`, "See whether they will be ready.")), notes.map((each) => note("warn", words(each[0]) + each.slice(1)))];
  }
  const importing = fold("Import a roster", false, form(grid([file, order, move]), "Import", upload));
  const columns = [
    ["Vehicle", (each) => link(`#${base}${path`/vehicles/${each.id}`}`, each.name ?? each.id)],
    ["Leaves", (each) => [each.departures.length ? weekly(each) : "No weekly departure", each.exceptions.length > 0 && h("small", `${each.exceptions.length} dated`)]],
    ["#Battery", (each) => kwh(each.battery_kwh)],
    ["Tags", (each) => (each.id_tags.length ? h("code", each.id_tags.join(", ")) : "None yet")],
  ];
  const list = paged((cursor) => get("/vehicles", { site: site.id, q: search.read(), cursor, limit: 100 }), (items) => {
    importing.open ||= !items.length && !search.read();
    return table(columns, items, search.read() ? "No vehicle is called that." : "No vehicles. Each one's next departure becomes its need, with nobody typing it.");
  });
  await list.show();
  return [
    h("h1", "Vehicles"),
    may("operator") && [importing, fold("Add a vehicle", false, editor(described, site, null, reload))],
    card(null, form(grid([search]), "Search", list.show, h("a.button", { href: `/api/v1${base}/roster.csv`, download: true }, "Export as CSV")), list.element),
  ];
}

export async function vehiclePage({ site, base, item }) {
  const [described, vehicle] = await Promise.all([schemas(), get(path`/vehicles/${item}`)]);
  const remove = async () => (await send("DELETE", path`/vehicles/${item}`), void (location.hash = `#${base}/vehicles`));
  const shown = facts([["Id", vehicle.id], ["Tags", vehicle.id_tags.join(", ") || "None"], ["Battery", kwh(vehicle.battery_kwh)], ["Leaves", weekly(vehicle)], ["Except", vehicle.exceptions.length > 0 && dated(vehicle)]]);
  return [
    h("h1", vehicle.name ?? vehicle.id),
    card(null, may("operator") ? editor(described, site, vehicle, () => "Saved.", action("Delete", remove, `Delete ${vehicle.name ?? vehicle.id}? Its sessions are kept.`)) : shown),
  ];
}

function dayChoice(days = DAYS.slice(0, 5)) {
  const boxes = DAYS.map((day) => field(day, { type: "boolean" }, days.includes(day), { label: words(day) }));
  return { name: "days", element: h("div.actions.days", boxes.map((each) => each.element)), read: () => DAYS.filter((_, at) => boxes[at].read()) };
}

function editor({ VehicleBody, WeeklyTrip, DatedTrip }, site, vehicle, saved, ...beside) {
  const id = vehicle ? null : nameField("Id", "Such as its number plate. It cannot be changed.");
  const main = fields(VehicleBody, vehicle, MAIN), limits = fields(VehicleBody, vehicle, LIMITS);
  // A time input has no 24:00, and would send an empty one back.
  const leaves = (trip) => ({ at: { ...(trip.at === "24:00" ? {} : TIME), label: "Leaves at", hint: "" } });
  const departures = rows("departure", vehicle?.departures ?? [{}], (trip) => [dayChoice(trip.days), ...fields(WeeklyTrip, trip, { ...leaves(trip), ...TRIP })]);
  const exceptions = rows("date", vehicle?.exceptions ?? [], (trip) => fields(DatedTrip, trip, { date: {}, until: { hint: "" }, ...leaves(trip), ...TRIP }));
  const move = field("move_tags", { type: "boolean" }, false, { label: "Take a tag from the vehicle that has it" });
  async function save() {
    const body = { site: vehicle?.site ?? site.id, ...values([...main, ...limits]), departures: departures.read(), exceptions: exceptions.read() };
    // A tag may have a comma in it, which the field would take for two.
    body.id_tags = vehicle && !main[1].isChanged() ? vehicle.id_tags : (body.id_tags ?? []).filter(Boolean);
    const route = path`/vehicles/${vehicle?.id ?? id.read()}` + query({ move_tags: move.read() });
    await (vehicle ? send("PUT", route, body) : create(route, body));
    return saved();
  }
  return form([
    grid([id, ...main].filter(Boolean)),
    h("h2", "Departures"), h("p.quiet", `In the time of ${site.timezone}. With neither kWh nor a percentage, it leaves full.`), departures.element,
    h("h2", "Exceptions"), h("p.quiet", "A date here takes the place of that day's departures. With no time, the vehicle stays in."), exceptions.element,
    h("details", h("summary", "Its own limits, and more"), grid([...limits, move])),
  ], "Save the vehicle", save, ...beside);
}
