// How far a session's energy can be trusted, the readings behind it, and an operator's correction.

import { get, schemas, send } from "../api.js";
import { fill, h, note, table } from "../dom.js";
import { kw, number, seconds, words } from "../format.js";
import { action, fields, form, grid, paged, values } from "../forms.js";

export const QUALITIES = [["doubtful", "Doubtful"], ["repaired", "Repaired"], ["metered", "Metered"]];

const VERDICTS = {
  metered: ["good", "Metered. Every reading is one that the connector could have delivered."],
  repaired: ["good", "Repaired. The meter had a fault that the other readings make up for."],
  doubtful: ["warn", "Doubtful. Check it before you bill it. No need is learned from it."],
};

const exactKwh = (value) => (value == null ? null : `${number(value, 3)}\u00a0kWh`);

// Nothing for the usual session, so that the others stand out in a list.
export function qualityMark({ energy_quality, energy_notes, metered_kwh }) {
  const name = metered_kwh != null && energy_quality !== "doubtful" ? "corrected" : energy_quality;
  return energy_quality !== "metered" && h(`span.mark.${energy_quality}`, { title: energy_notes.join(" ") }, words(name));
}

export function trustOf(session) {
  const [kind, verdict] = VERDICTS[session.energy_quality], isCorrected = session.correction && kind === "good";
  return [
    note(kind, isCorrected ? `Corrected. The meter's figure is ${exactKwh(session.metered_kwh)}.` : verdict),
    session.energy_notes.length > 0 && h("ul", session.energy_notes.map((each) => h("li", each))),
  ];
}

export function readingsOf(route) {
  const columns = [
    ["Taken", (each) => seconds(each.taken_at)],
    ["#Register", (each) => exactKwh(each.register_kwh) ?? (each.interval_kwh == null ? null : `+${exactKwh(each.interval_kwh)}`)],
    ["#Power", (each) => kw(each.power_kw)],
    ["#Session", (each) => (each.set_aside ? h("span.mark.doubtful", "Set aside") : exactKwh(each.session_kwh))],
    ["Meter", (each) => words(each.meter)],
  ];
  const list = paged((cursor) => get(`${route}/readings`, { cursor, limit: 100 }), (items) => table(columns, items, "No readings are stored."));
  const ontoggle = ({ target }) => target.open && list.show().catch((error) => fill(list.element, note("bad", error.message)));
  return h("details", { ontoggle }, h("summary", "Readings"), list.element);
}

export async function correctionForm(route, session, { reload }) {
  const list = fields((await schemas()).EnergyBody, { energy_kwh: session.energy_kwh }, {
    energy_kwh: { label: session.active ? "Energy so far (kWh)" : "Energy (kWh)", hint: "" },
    reason: { hint: "It is kept with your name and the meter's figure." },
  });
  const save = async () => (await send("PUT", `${route}/energy`, values(list)), reload());
  const undo = session.correction && action("Go back to the meter's figure", async () => (await send("DELETE", `${route}/energy`), reload()));
  return h("details", { open: session.energy_quality === "doubtful" }, h("summary", "Correct the energy"), form(grid(list), "Save the correction", save, undo));
}
