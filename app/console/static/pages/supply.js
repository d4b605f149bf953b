// What a site's supply carries beside the cars: curtailments, circuits, other loads and generators.

import { get, live, schemas } from "../api.js";
import { h } from "../dom.js";
import { amps, kw, seconds, toLocal, when, words } from "../format.js";
import { fields } from "../forms.js";
import { forecastOf } from "./forecast.js";
import { partsCard } from "./parts.js";

const HOUR = 3_600_000;
const on = (each) => each.circuit ?? "supply";

export async function supplyPage(context) {
  const { base } = context, described = await schemas();
  let status;
  const now = () => Date.parse(status.time);
  const circuitChoice = (label, without) =>
    ({ label, options: circuits.items.filter((each) => each.id !== without).map((each) => [each.id, each.id]), unset: "The site's supply", hint: "" });
  const forecast = (noun, hint) =>
    ["Forecast", (part, route) => forecastOf(part, route, { described: `/api/v1/sites/{site}/${noun}s/{${noun}}/forecast`, hint, now })];

  const stageOf = (each) => (Date.parse(each.end) <= now() ? "Over" : Date.parse(each.start) <= now() ? "In force" : "To come");
  const curtailments = {
    noun: "curtailment", title: "Curtailments", role: "operator", whenEmpty: "None.",
    about: "Times at which the supply, or one circuit, may carry less: when the grid operator asks, or during works.",
    columns: [
      ["State", (each) => (stageOf(each) === "In force" ? h("strong", "In force") : stageOf(each))],
      ["From", (each) => when(each.start)],
      ["Until", (each) => when(each.end)],
      ["On", on],
      ["#Limit", (each) => [kw(each.capacity_kw), amps(each.max_amps)].filter(Boolean).join(", ")],
    ],
    order: (a, b) => (stageOf(a) === "Over") - (stageOf(b) === "Over") || (stageOf(a) === "Over" ? -1 : 1) * (Date.parse(a.start) - Date.parse(b.start)),
    name: () => toLocal(now()).replace("T", " "),
    describe: (part) => ({
      usual: fields(described.CurtailmentBody, part ?? { start: now(), end: now() + HOUR }, {
        start: { label: "From" }, end: { label: "Until" }, capacity_kw: { label: "Limit (kW)", hint: "For the cars and other load together." },
        max_amps: { label: "Limit per phase (A)", hint: "Give either limit, or both." }, circuit: circuitChoice("On"),
      }),
    }),
  };

  const circuits = {
    noun: "circuit", title: "Circuits", role: "admin", whenEmpty: "All chargers are straight on the supply.",
    about: "One for each breaker that several chargers share.",
    columns: [["Fed from", (each) => each.parent ?? "supply"], ["#Per phase", (each) => amps(each.max_amps)], ["#In all", (each) => kw(each.max_kw)]],
    describe: (part) => ({
      usual: fields(described.CircuitBody, part, {
        max_amps: { label: "Breaker per phase (A)", hint: "" }, max_kw: { hint: "Optional." }, parent: circuitChoice("Fed from", part?.id),
      }),
    }),
  };

  function meterOf(load) {
    if (load.worst_case_kw == null) return "None";
    const isStale = status.alerts.some((each) => each.kind === "stale_meter" && each.load === load.id);
    return isStale ? h("span.dot.off", load.read_at ? `Stale since ${seconds(load.read_at)}` : "No reading yet") : h("span.dot.on", kw(load.power_kw));
  }
  const loads = {
    noun: "load", title: "Other loads", role: "admin", whenEmpty: "None, so the cars may use the whole supply.", warning: "The cars may then use the power that was kept for it.",
    about: "What else draws from the supply, such as a building. Each has a forecast, a meter that sends its readings to the API, or both.",
    columns: [["On", on], ["Meter", meterOf], ["#Worst case", (each) => kw(each.worst_case_kw)]],
    describe: (part) => ({
      usual: fields(described.LoadBody, part, {
        worst_case_kw: { hint: "Kept from the cars whenever its meter is silent. Leave it empty if it has only a forecast." }, circuit: circuitChoice("On"),
      }),
      rare: fields(described.LoadBody, part, {
        worst_case_amps: { label: "Worst case per phase (A)" }, stale_seconds: { label: "A reading lasts (s)" }, includes_chargers: { label: "Its meter includes the chargers", hint: "" },
      }),
    }),
    open: forecast("load", "CSV, xlsx or JSON, with a time and a power on each row."),
  };

  const generators = {
    noun: "generator", title: "Generators", role: "admin", whenEmpty: "None.",
    about: "Solar panels and wind turbines. Cars are planned into their forecast, which never counts as capacity.",
    columns: [["Kind", (each) => words(each.kind)], ["On", on], ["#Rating", (each) => kw(each.rated_kw)]],
    describe: (part) => ({
      usual: fields(described.GeneratorBody, part, { kind: { options: [["solar", "Solar"], ["wind", "Wind"]] }, rated_kw: { label: "Rating (kW)" }, circuit: circuitChoice("On") }),
      rare: fields(described.GeneratorBody, part, {
        area_m2: { label: "Panels' area (m²)" }, efficiency: { label: "Panels' efficiency", hint: "From 0 to 1." }, cut_in_m_per_s: { label: "Turbine starts at (m/s)" },
        rated_m_per_s: { label: "Turbine is at its rating at (m/s)" }, cut_out_m_per_s: { label: "Turbine stops at (m/s)" },
      }),
    }),
    open: forecast("generator", "CSV, xlsx or JSON, with a time on each row, and a power, an irradiance or a wind speed."),
  };

  const cards = [curtailments, circuits, loads, generators].map((kind) => partsCard(base, kind));
  await live(context, async () => {
    status = await get(`${base}/status`);
    await Promise.all(cards.map(([, draw]) => draw()));
  });
  return [h("div.line", h("h1", "Supply"), h("span.gap"), h("span.quiet", `${kw(context.site.capacity_kw)}. Times are in ${context.site.timezone}.`)), cards.map(([card]) => card)];
}
