// One session: how it is going, why, and its need.

import { get, live, may, path, schemas, send } from "../api.js";
import { area, chart, legend } from "../charts.js";
import { card, facts, fill, h, link, table } from "../dom.js";
import { kw, kwh, money, number, perKwh, when } from "../format.js";
import { action, fields, form, grid, values } from "../forms.js";
import { inLocale } from "../locale.js";
import { correctionForm, qualityMark, readingsOf, trustOf } from "./energy.js";

const SOURCES = {
  api: "set by an operator",
  car: "reported by the car",
  driver: "from the driver",
  vehicle: "from its roster",
  token: "the tag's default",
  learned: "learned from past sessions",
  site: "the site's default",
};

export async function sessionPage(context) {
  const route = path`/sessions/${context.item}`, lead = h("p.lead"), summary = h("div"), curve = h("div"), buttons = h("div.actions"), trust = h("div");
  let session, offered;
  await live(context, async () => {
    const wasActive = session?.active, progress = await get(`${route}/progress`);
    session = progress.session;
    if (wasActive && !session.active) return context.reload();
    if (lead.textContent !== inLocale(progress.why)) fill(lead, inLocale(progress.why));
    fill(summary, summaryOf(context.base, progress));
    fill(curve, curveOf(progress));
    fill(trust, trustOf(session));
    if (session.active && may("operator") && offered !== session.charge_now) fill(buttons, actionsOf(route, session));
    offered = session.charge_now;
  });
  lead.ariaLive = "polite";
  const second = session.active ? may("operator") && card("Change the need", await needForm(route, session, context)) : card("Cost", await costOf(route));
  const energy = card("How far its energy can be trusted", trust, readingsOf(route), may("operator") && (await correctionForm(route, session, context)));
  return [h("h1", `Session ${session.id}`), card(null, lead, buttons), card("Planned against delivered", curve), h("div.pair", card("Details", summary), second), energy];
}

function summaryOf(base, { session, ...progress }) {
  const need = session.need;
  return facts([
    ["Connector", link(`#${base}${path`/chargers/${session.charger}`}`, `${session.charger} / ${session.connector ?? "?"}`)],
    ["Driver", session.driver && [session.name, session.department && ` (${session.department})`]],
    ["Vehicle", session.driver ? session.vehicle : session.name],
    ["Tag", session.id_tag],
    ["Started", when(session.started_at)],
    ["Ended", session.ended_at && `${when(session.ended_at)} (${session.end_reason}${session.end_inferred ? ", deduced" : ""})`],
    ["Needs", need && `${kwh(need.energy_kwh)}, ${SOURCES[need.energy_source]}`],
    ["Leaves", need && `${when(need.departure)}, ${SOURCES[need.departure_source]}`],
    ["Delivered", [kwh(session.energy_kwh), " ", qualityMark(session)]],
    ["Given back", session.exported_kwh > 0 && kwh(session.exported_kwh)],
    ["Power now", session.active && `${kw(session.power_kw ?? 0)} of ${kw(progress.limit_kw ?? 0)} allowed`],
    ["Battery", session.soc_percent != null && `${number(session.soc_percent, 0)}%`],
    ["Expected finish", when(progress.expected_finish)],
    [session.active ? "Expected energy cost" : "Energy cost", money(progress.expected_cost, progress.currency)],
    ["Cost if uncontrolled", money(session.uncontrolled_cost, session.currency)],
  ]);
}

function curveOf({ session, planned, delivered }) {
  const points = (list) => list.map((each) => [Date.parse(each.at), each.energy_kwh]), need = session.need;
  const from = Date.parse(session.started_at);
  const to = Math.max(from + 900_000, Date.parse(session.ended_at ?? need.departure), ...points([...planned, ...delivered]).map(([time]) => time));
  const goal = need ? [[from, need.energy_kwh], [Date.parse(need.departure), need.energy_kwh], [Date.parse(need.departure), 0]] : [];
  const series = [area(points(delivered), { kind: "drawn" }), { points: goal, kind: "peak" }, { points: points(planned), kind: "planned" }];
  return [
    chart({ label: "Energy planned and delivered", unit: "kWh", from, to, series }),
    legend([["drawn", "Delivered"], planned.length > 0 && ["planned", "Planned"], need && ["peak", "Need and departure"]]),
  ];
}

function actionsOf(route, session) {
  async function stop() {
    const answer = await send("POST", path`/chargers/${session.charger}/commands/stop`, { session: session.id });
    if (!answer.accepted) throw new Error(`The charger answered ${answer.status}.`);
  }
  return [
    action(session.charge_now ? "Go back to smart charging" : "Charge now", () => send(session.charge_now ? "DELETE" : "PUT", `${route}/charge-now`)),
    action("Stop the session", stop, "Stop this session? The driver will have to start it again."),
  ];
}

async function needForm(route, session, { site, reload }) {
  const described = (await schemas()).NeedBody, { battery_kwh, start_soc_percent, ...terms } = session.need.battery ?? {};
  const netKwh = session.energy_kwh - session.exported_kwh / (terms.charge_efficiency * terms.discharge_efficiency);
  const soc = session.soc_percent ?? (battery_kwh && Math.round(start_soc_percent + (100 * netKwh * terms.charge_efficiency) / battery_kwh));
  const state = fields(described, { battery_kwh, soc_percent: soc }, {
    soc_percent: { label: "Charge now (%)", hint: "" }, battery_kwh: { label: "Battery size (kWh)", hint: "" },
  });
  const [level] = fields(described, {}, { target_soc_percent: { label: "Charge to (%)", hint: "In place of the energy." } });
  const giving = !site.export_limit_kw && !battery_kwh ? [] : fields(described, terms, {
    discharge: { label: "May give energy back" },
    min_soc_percent: { label: "Never below (%)", hint: "" },
    wear_cost_per_kwh: { label: "Wear cost per kWh", hint: "" },
  });
  const need = fields(described, session.need, { energy_kwh: { required: true }, departure: { required: true, hint: "Once you change the need, its driver no longer can." } });
  const rank = fields(described, session, {
    priority: { hint: "0 to 9. When power is short, a higher one is served first." },
    never_pause: { hint: "For a car that falls asleep if it has to wait." },
  });
  level.input.addEventListener("input", () => (need[0].input.disabled = level.read() != null));
  const ofTheNeed = [...need, level, ...state, ...giving], typed = () => JSON.stringify(values(ofTheNeed));
  let stored = typed();
  async function save() {
    const given = values(giving), battery = given.discharge || terms.taper?.length ? { ...terms, ...given, ...values(state) } : {};
    const toLevel = level.read() == null ? {} : { energy_kwh: null, ...values([level, ...state]) }, sent = typed();
    // A need that is only on show must not become the operator's word, which would shut its driver out.
    if (sent === stored) await send("PUT", `${route}/priority`, values(rank));
    else await send("PUT", `${route}/need`, { ...values([...need, ...rank]), ...battery, ...toLevel });
    stored = sent;
    return "Saved.";
  }
  const more = h("details", { open: Boolean(battery_kwh) }, h("summary", giving.length ? "By the battery's level, and giving energy back" : "By the battery's level"), grid([level, ...state, ...giving]));
  return form([grid([...need, ...rank]), more], "Save", save, action("Use the defaults", async () => (await send("DELETE", `${route}/need`), reload())));
}

async function costOf(route) {
  const { lines, currency } = await get(`${route}/cost`);
  return table([
    ["From", (line) => when(line.start)],
    ["#Energy", (line) => kwh(line.energy_kwh)],
    [`#Price (${perKwh(currency)})`, (line) => (line.price_per_kwh == null ? "none" : number(line.price_per_kwh, 4, 2))],
    ["#Cost", (line) => money(line.cost, currency)],
  ], lines, "It took no energy.");
}
