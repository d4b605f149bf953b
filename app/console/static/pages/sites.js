// The list of sites, a new site, and a site's settings and circuits.

import { all, get, may, me, path, schemas, send } from "../api.js";
import { card, facts, fill, h, link, table } from "../dom.js";
import { amps, kw, words } from "../format.js";
import { action, field, fields, form, grid, values } from "../forms.js";

const BUILT_IN = [
  ["otcsa", "otcsa: lowest bill, then earliest"],
  ["lookahead", "lookahead: expects more cars"],
  ["cost-fairness", "cost-fairness: bill against fairness"],
  ["tracking", "tracking: follows a setpoint"],
  ["pareto", "pareto: several aims at once"],
  ["asap", "asap: flat out, first come"],
  ["least-laxity", "least-laxity: flat out, most urgent first"],
  ["even", "even: a constant rate"],
  ["fsc1", "fsc1: lowest bill, no predicted peak"],
  ["fsc2", "fsc2: lowest bill alone"],
];
// As [name, text]. The API lists those of installed packages. A site keeps its own in the list even once that has gone.
export function strategies(described, chosen) {
  const names = described.SiteBody.properties.strategy.examples;
  const installed = names.filter((name) => !BUILT_IN.some(([each]) => each === name)).map((name) => [name, `${name}: from an installed package`]);
  return [...BUILT_IN, ...installed, ...(chosen && !names.includes(chosen) ? [[chosen, `${chosen}: not among those installed`]] : [])];
}
const OBJECTIVES = [
  ["charging_cost,load_fluctuation", "Cost, steady load"],
  ["charging_cost,renewable_mismatch", "Cost, own power"],
  ["driver_cost,station_cost,network_impact", "Driver, station, network"],
];
export const ACCESS = [["tokens", "Cars with an accepted tag"], ["free", "Any car, with no tag"]];
const DRIVERS = [["tag", "The end of their tag's number"], ["first-scan", "Being first to scan"], ["off", "The page is off"]];
const USAGE = {
  usage: {
    label: "Kind of site", options: [["workplace", "Workplace"], ["depot", "Depot"], ["residential", "Homes"], ["public", "Public"]], unset: "Not given",
    hint: "Until it has a history, its cars are taken to be like those of such sites.",
  },
};
const SUPPLY = {
  timezone: { label: "Time zone", list: "zones" },
  capacity_kw: { hint: "The most that the site may take." },
  voltage: { label: "Voltage (V)" },
  phases: {},
};
const zones = () => h("datalist", { id: "zones" }, Intl.supportedValuesOf("timeZone").map((value) => h("option", { value })));

export function sitesPage({ sites }) {
  const columns = [
    ["Site", (each) => link(path`#/sites/${each.id}/`, each.id)],
    ["#Capacity", (each) => kw(each.capacity_kw)],
    ["Strategy", (each) => each.strategy],
    ["Time zone", (each) => each.timezone],
  ];
  const add = may("admin") && !me.sites && h("a.button.main", { href: "#/new-site" }, "New site");
  return [h("div.line", h("h1", "Sites"), h("span.gap"), add), card(null, table(columns, sites, "No sites yet. An admin can add one."))];
}

export async function newSitePage({ sites }) {
  const name = field("id", { type: "string" }, "", { label: "Name", required: true, hint: "Short, such as depot." });
  const supply = fields((await schemas()).SiteBody, { timezone: Intl.DateTimeFormat().resolvedOptions().timeZone, voltage: 230, phases: 3 }, { ...SUPPLY, ...USAGE });
  async function create() {
    if (sites.some((each) => each.id === name.read())) throw new Error(`There is a site called ${name.read()} already.`);
    await send("PUT", path`/sites/${name.read()}`, values(supply));
    location.assign(path`#/sites/${name.read()}/chargers`);
  }
  return [h("h1", "New site"), card(null, h("p", "A site is one grid connection. Its chargers, tokens and prices come next."), zones(), form(grid([name, ...supply]), "Create the site", create))];
}

export async function settingsPage(context) {
  const { site, base } = context, described = await schemas();
  const section = (wanted) => fields(described.SiteBody, site, wanted);
  const groups = {
    Supply: section({ ...SUPPLY, max_amps: { label: "Limit per phase (A)", hint: "An equal share of the capacity unless given." }, export_limit_kw: {} }),
    Strategy: section({ strategy: { options: strategies(described, site.strategy) }, beta: {}, first_charge_minutes: {}, never_pause: { hint: "Keep every car at its minimum or more." }, scheduling_window: {} }),
    Drivers: section({ access: { label: "Who may charge", options: ACCESS, hint: "" }, driver_access: { label: "Drivers open a session by", options: DRIVERS, hint: "" }, driver_charge_now: { label: "Drivers may charge now", hint: "" } }),
    Safety: section({ fallback_amps: {}, settle_seconds: { label: "Settling time (s)" }, clock_skew_seconds: {} }),
  };
  const need = fields(described.DefaultNeed, site.default_need, { energy_kwh: { hint: "" }, stay_hours: {}, leave_at: { label: "Or leaves at", hint: "" } });
  const learning = section({
    ...USAGE,
    energy_target_percent: { label: "Energy to deliver (%)", hint: "Of what cars want. Lower cuts the bill, and leaves more cars short. It follows the caution unless given." },
    peak_target_kw: { label: "Peak to pay for (kW)", hint: "Chosen from the site's history unless given. Only a stated need may pass it." },
    need_quantile: { label: "Caution of learned needs", hint: "From 0.5 to 1. Leave it empty to learn nothing." },
  });
  const tracking = fields(described.TrackingSettings, site.tracking, {
    fallback_strategy: { label: "With no setpoint", options: strategies(described, site.tracking.fallback_strategy).filter(([name]) => name !== "tracking").map(([name]) => [name, name]), hint: "" },
    controller: { label: "Built-in controller", options: [["connection", "All that is allowed"], ["surplus", "Solar surplus only"]], unset: "Off", hint: "" },
    exceed_on_solar: {}, c0: { label: "Tracking weight c0", hint: "" }, c1: { label: "Wear weight c1", hint: "" }, lock_seconds: {},
  });
  const sets = [...OBJECTIVES, ...(OBJECTIVES.some(([each]) => each === site.pareto.objectives?.join()) || !site.pareto.objectives ? [] : [[site.pareto.objectives.join(), site.pareto.objectives.map(words).join(", ")]])];
  const aims = field("objectives", { anyOf: [{ type: "string" }, { type: "null" }] }, site.pareto.objectives?.join() ?? null, { options: sets, unset: "Cost, steady load, own power" });
  const pareto = fields(described.ParetoSettings, site.pareto, { mode: { label: "Plan", options: [["together", "All cars together"], ["each", "Each arrival alone"]], hint: "" } });
  const allocation = fields(described.AllocationSettings, site.allocation, { method: {}, hold_minutes: {}, drivers_may_ask: {} });
  async function save() {
    const { id, ...kept } = await get(base);
    const parts = { default_need: { ...kept.default_need, ...values(need) }, tracking: { ...kept.tracking, ...values(tracking) } };
    // A choice from one front means nothing on a front of other objectives.
    const changed = aims.read() === (kept.pareto.objectives?.join() ?? null) ? {} : { objectives: aims.read()?.split(",") ?? null, weights: null, position: null };
    Object.assign(parts, { pareto: { ...kept.pareto, ...values(pareto), ...changed }, allocation: values(allocation) });
    await send("PUT", base, { ...kept, ...values([...Object.values(groups).flat(), ...learning]), ...parts });
    return "Saved.";
  }
  const content = [Object.entries(groups).map(([title, list]) => [h("h2", title), grid(list)]), h("h2", "A car that says nothing"), grid([...need, ...learning]),
    h("h2", "Following a setpoint"), grid(tracking), h("h2", "Under pareto"), grid([aims, ...pareto]), h("h2", "Sending cars to connectors"), grid(allocation)];
  const remove = action("Delete the site", async () => (await send("DELETE", base), location.assign("#/sites")), "Delete this site, with its tariff, prices and bills?");
  const readOnly = () => facts(Object.values(groups).flat().map((each) => [each.element.querySelector("span").textContent, words(String(site[each.name] ?? "–"))]));
  return [h("h1", "Settings"), card(null, may("admin") ? [zones(), form(content, "Save", save, remove)] : readOnly()), card("Circuits", await circuits(base, described))];
}

async function circuits(base, described) {
  const holder = h("div");
  async function draw(editing = null) {
    const items = await all(`${base}/circuits`), route = (name) => `${base}${path`/circuits/${name}`}`;
    const name = field("id", { type: "string" }, editing?.id, { label: "Circuit name", required: true });
    const rest = fields(described.CircuitBody, editing, {
      parent: { label: "Fed from", options: items.map((each) => [each.id, each.id]), unset: "The site's supply", hint: "" },
      max_amps: { label: "Breaker per phase (A)", hint: "" },
      max_kw: { hint: "Optional." },
    });
    const columns = [
      ["Circuit", (each) => each.id],
      ["Fed from", (each) => each.parent ?? "supply"],
      ["#Per phase", (each) => amps(each.max_amps)],
      ["#In all", (each) => kw(each.max_kw)],
      may("admin") && ["Change", (each) => h("div.actions", action("Edit", () => draw(each)),
        action("Delete", async () => (await send("DELETE", route(each.id)), draw()), `Delete circuit ${each.id}?`))],
    ].filter(Boolean);
    fill(holder, table(columns, items, "All chargers are straight on the supply. Add a circuit for each breaker that several of them share."),
      may("admin") && form(grid([name, ...rest]), "Save the circuit", async () => (await send("PUT", route(name.read()), values(rest)), draw())));
  }
  await draw();
  return holder;
}
