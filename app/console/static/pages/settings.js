// A site's settings: the few that every site needs, and the rest in groups.

import { get, may, schemas, send } from "../api.js";
import { card, facts, h, link } from "../dom.js";
import { words } from "../format.js";
import { action, field, fields, form, grid, values } from "../forms.js";
import { ACCESS, strategies, SUPPLY, USAGE, zones } from "./sites.js";

const OBJECTIVES = [
  ["charging_cost,load_fluctuation", "Cost, steady load"],
  ["charging_cost,renewable_mismatch", "Cost, own power"],
  ["driver_cost,station_cost,network_impact", "Driver, station, network"],
];
const DRIVERS = [["tag", "The end of their tag's number"], ["first-scan", "Being first to scan"], ["off", "The page is off"]];

// Each field says which `part` of the site it is in, if it is not at the top.
function describe(site, described) {
  const own = (wanted) => fields(described.SiteBody, site, wanted);
  const within = (part, schema, wanted) => fields(described[schema], site[part], wanted).map((each) => ({ ...each, part }));
  const { timezone, capacity_kw, voltage, phases } = SUPPLY, chosen = site.pareto.objectives?.join() ?? null;
  const sets = !chosen || OBJECTIVES.some(([each]) => each === chosen) ? OBJECTIVES : [...OBJECTIVES, [chosen, site.pareto.objectives.map(words).join(", ")]];
  const aims = field("objectives", { anyOf: [{ type: "string" }, { type: "null" }] }, chosen, { options: sets, unset: "Cost, steady load, own power" });
  const fallbacks = strategies(described, site.tracking.fallback_strategy).filter(([name]) => name !== "tracking").map(([name]) => [name, name]);
  const main = own({
    capacity_kw, timezone, ...USAGE, access: { label: "Who may charge", options: ACCESS, hint: "" },
    strategy: { options: strategies(described, site.strategy), hint: "How the cars' charging is planned. The first suits most sites." },
  });
  const groups = [
    ["A car that says nothing", "What it is taken to need, and how much is learned", [
      ...within("default_need", "DefaultNeed", { energy_kwh: { hint: "" }, stay_hours: {}, leave_at: { label: "Or leaves at", hint: "" } }),
      ...own({
        energy_target_percent: { label: "Energy to deliver (%)", hint: "Of what cars want. Lower cuts the bill, and leaves more cars short. It follows the caution unless given." },
        need_quantile: { label: "Caution of learned needs", hint: "From 0.5 to 1. Leave it empty to learn nothing." },
      }),
    ]],
    ["The driver page", "What drivers may do from their phones", own({
      driver_access: { label: "Drivers open a session by", options: DRIVERS, hint: "" }, driver_charge_now: { label: "Drivers may charge now", hint: "" },
    })],
    ["The grid connection", "Voltage, phases and export", own({
      voltage, phases, max_amps: { label: "Limit per phase (A)", hint: "An equal share of the capacity unless given." }, export_limit_kw: {},
    })],
    ["Planning", "The peak to pay for, and cars that fall asleep", own({
      peak_target_kw: { label: "Peak to pay for (kW)", hint: "Chosen from the site's history unless given. Only a stated need may pass it." },
      first_charge_minutes: {}, never_pause: { hint: "Keep every car at its minimum or more." }, scheduling_window: {}, beta: { label: "Fairness (beta)" },
    })],
    ["Safety margins", "For chargers that are slow, offline or wrong about the time", own({ fallback_amps: {}, settle_seconds: { label: "Settling time (s)" }, clock_skew_seconds: {} })],
    ["Following a setpoint", "For the tracking strategy", within("tracking", "TrackingSettings", {
      fallback_strategy: { label: "With no setpoint", options: fallbacks, hint: "" },
      controller: { label: "Built-in controller", options: [["connection", "All that is allowed"], ["surplus", "Solar surplus only"]], unset: "Off", hint: "" },
      exceed_on_solar: {}, c0: { label: "Tracking weight c0", hint: "" }, c1: { label: "Wear weight c1", hint: "" }, lock_seconds: {},
    })],
    ["Several aims at once", "For the pareto strategy", [
      { ...aims, part: "pareto", read: () => aims.read()?.split(",") ?? null },
      ...within("pareto", "ParetoSettings", { mode: { label: "Plan", options: [["together", "All cars together"], ["each", "Each arrival alone"]], hint: "" } }),
    ]],
    ["Sending cars to connectors", "The queue, for sites with more cars than connectors", within("allocation", "AllocationSettings", { method: {}, hold_minutes: {}, drivers_may_ask: {} })],
  ];
  return { main, groups };
}

function readOnly(list) {
  const shown = ({ input }) => (input.type === "checkbox" ? (input.checked ? "Yes" : "No") : input.selectedOptions?.[0]?.text ?? (input.value || "–"));
  return facts(list.map((each) => [each.element.querySelector("span").textContent, shown(each)]));
}

export async function settingsPage({ site, base }) {
  const { main, groups } = describe(site, await schemas()), every = [...main, ...groups.flatMap((each) => each[2])];
  const typed = () => every.map((each) => JSON.stringify(each.read()));
  let stored = typed();
  // Only what was changed here is sent anew, so that what somebody else has changed meanwhile stays.
  async function save() {
    const { id, ...body } = await get(base), sent = typed();
    for (const each of every.filter((_, at) => sent[at] !== stored[at])) {
      const holder = each.part ? body[each.part] : body;
      delete holder[each.name];
      // A choice from one front means nothing on a front of other objectives.
      Object.assign(holder, values([each]), each.name === "objectives" && { weights: null, position: null });
    }
    await send("PUT", base, body);
    stored = sent;
    return "Saved.";
  }
  const draw = may("admin") ? grid : readOnly;
  const content = [draw(main), h("div.groups", groups.map(([title, about, list]) => h("details", h("summary", title, h("small", about)), draw(list))))];
  const remove = action("Delete the site", async () => (await send("DELETE", base), location.assign("#/sites")), "Delete this site, with its tariff, prices and bills?");
  return [
    h("h1", "Settings"),
    card(null, may("admin") ? [zones(), form(content, "Save", save)] : content),
    h("p.quiet", "Circuits, other loads, generators and curtailments are under ", link(`#${base}/supply`, "Supply"), "."),
    may("admin") && h("p", remove),
  ];
}
