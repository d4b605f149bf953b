// A site as it is now, and its plan.

import { get, getOrNull, live, may, path } from "../api.js";
import { area, chart, colour, legend, priceChart, stepped } from "../charts.js";
import { bar, card, empty, fill, h, link, note, tile } from "../dom.js";
import { alertText } from "../errors.js";
import { amps, clock, day, kw, kwh, money, number, perKwh, when, words } from "../format.js";
import { inLocale } from "../locale.js";
import { tradeOff } from "./front.js";
import { queue } from "./queue.js";
import { seenTags } from "./seen-tags.js";
import { following, TRAIL_MS } from "./setpoint.js";
import { isBeingSetUp } from "./start.js";

const DAY = 86_400_000, MOST_OF_A_KIND = 3, MOST_IN_LEGEND = 16, SLOW_MS = 20_000;
const SERIOUS = ["overload_risk", "overdraw", "fault", "uncontrolled"];
const STATES = { available: "Free", occupied: "Plugged in", paused_by_charger: "Waiting", paused_by_car: "Not drawing", unavailable: "Out of service" };

export async function overviewPage(context) {
  const { site, base } = context, root = h("div"), isNew = await isBeingSetUp(context);
  const refused = seenTags(context, { most: 3, isWanted: (each) => each.status !== "accepted" });
  let slow, slowAt = 0, slowKey, allAlerts = false, trail = [], frontCard, frontKey, draw;
  await live(context, async () => {
    const isDue = Date.now() - slowAt > SLOW_MS;
    const [status, plan, waiting, fresh] = await Promise.all([
      get(`${base}/status`),
      getOrNull(`${base}/plan`),
      get(`${base}/allocations`, { open: true }),
      isDue && Promise.all([get(`${base}/timeline`), get(`${base}/reports`, { limit: 1 })]),
      may("operator") && refused.draw(),
    ]);
    if (fresh) [slow, slowAt] = [fresh, Date.now()];
    // The chart must not lag behind the alerts and the capacity that are shown beside it.
    const key = JSON.stringify([status.alerts.filter((each) => each.kind === "stale_meter"), status.circuits.map((each) => each.capacity)]);
    if (!fresh && key !== slowKey) slow = [await get(`${base}/timeline`), slow[1]];
    slowKey = key;
    const flexibility = (status.follows_setpoint || site.strategy === "tracking") && (await get(`${base}/flexibility`));
    if (flexibility) trail = [...trail, { start: status.time, ...flexibility }].filter((each) => Date.parse(status.time) - Date.parse(each.start) < TRAIL_MS);
    if (plan?.id !== frontKey) {
      const [front, { pareto }] = plan?.strategy === "pareto" && plan.cars.length ? await Promise.all([getOrNull(`${base}/front`), get(base)]) : [null, {}];
      [frontKey, frontCard] = [plan?.id, front && (() => card("The trade-off", tradeOff(base, front, pareto, plan.currency)))];
    }
    const [timeline, { items: [report] }] = slow;
    draw = () => fill(root,
      isNew && may("admin") && !status.connectors.some((each) => each.session) && note("good", "No car has charged here yet. ", link(`#${base}/start`, "Finish setting up"), "."),
      alerts(base, status.alerts, allAlerts, () => ((allAlerts = true), draw())),
      tiles(base, status, plan, report, timeline),
      flexibility && card("Setpoint", following(trail)),
      card(status.follows_setpoint ? "The plan for when the setpoint ends" : "The next 24 hours", planned(base, status, plan, timeline)),
      frontCard?.(),
      waiting.items.length > 0 && card("Queue", queue(base, waiting.items)),
      card("Connectors", connectors(base, status, plan)),
      h("div.pair", card("Circuits and phases", circuits(status)), card("The last 24 hours", past(site, status, timeline))));
    draw();
  });
  return [h("div.line", h("h1", "Overview"), h("span.gap"), h("span.quiet", `Live. Times are in ${site.timezone}.`)), may("operator") && refused.element, root];
}

// They come worst first. The worst few of every kind are shown, so that many of one kind hide no other.
function alerts(base, raised, showAll, onclick) {
  const shown = showAll ? raised : [...Map.groupBy(raised, (each) => each.kind).values()].flatMap((alike) => alike.slice(0, MOST_OF_A_KIND));
  const place = (each) => each.charger && link(`#${base}${each.session ? `/sessions/${each.session}` : path`/chargers/${each.charger}`}`,
    each.charger, each.connector && ` / ${each.connector}`);
  const ofVehicle = (each) => h("p.note.bad", link(`#${base}/readiness`, each.message.replace(/ may not be ready .*/s, inLocale)));
  return [
    shown.map((each) => each.kind === "vehicle_at_risk" ? ofVehicle(each) :
      h(`p.note.${SERIOUS.includes(each.kind) ? "bad" : "warn"}`, h("strong", words(each.kind)), each.charger && " ", place(each), each.name && ` (${each.name})`, ": ", alertText(each.message), ".")),
    shown.length < raised.length && h("p", h("button", { onclick }, `Show all ${raised.length} alerts`)),
  ];
}

function tiles(base, status, plan, report, timeline) {
  const supply = status.circuits.find((each) => each.unit === "kW"), heldKw = timeline.held_kw[0].value;
  const power = status.power_kw + (heldKw ? timeline.other_load_kw[0].value : supply.other_load);
  const cars = status.connectors.filter((each) => each.session), charging = cars.filter((each) => each.limit_amps && each.status !== "paused_by_car");
  const short = plan?.cars.filter((car) => car.is_short).length, hasBill = report && (report.cost !== 0 || report.currency);
  const standings = new Map(plan?.cars.map((car) => [car.session, car.standing]));
  const isAsleep = (each) => status.alerts.some((alert) => alert.kind === "not_drawing" && alert.charger === each.charger && alert.connector === each.connector);
  const inDoubt = cars.filter((each) => !each.online || each.status === "faulted" || isAsleep(each) || ["refused", "unreachable", "late"].includes(standings.get(each.session))).length;
  const missing = status.alerts.filter((each) => each.kind === "vehicle_at_risk" && !each.session).length;
  const outlook = [short > 0 && `${short} will be short`, missing > 0 && `${missing} not plugged in`, inDoubt > 0 && `${inDoubt} to look at`].filter(Boolean).join(", ");
  const saved = hasBill && report.uncontrolled_cost > 0 ? `${number((100 * report.saving) / report.uncontrolled_cost, 0)}% of what` : "against what";
  return h("div.tiles",
    tile("Power now", kw(power), bar("Power against capacity", ["drawn", power / supply.capacity]),
      h("small", `of ${kw(supply.capacity)} capacity`, heldKw > 0 && `; ${kw(heldKw)} is held for a stale meter`)),
    tile("Cars", `${charging.length} charging`, h("small", `${cars.length - charging.length} waiting or done; `,
      outlook || (cars.length ? "all on time" : `${status.connectors.length} connectors`))),
    tile("This period's bill", hasBill ? money(report.cost, report.currency) : "–",
      h("small", hasBill ? `${kwh(report.energy_kwh)} since ${day(report.start)}` : link(`#${base}/prices`, "Set a tariff"))),
    tile("Saved", hasBill ? money(report.saving, report.currency) : "–", h("small", `${saved} uncontrolled charging would cost`)));
}

// Each car's mean power in each of the plan's slots, stacked on the other load. Discharge hangs below zero.
function stack(plan, from, to, names) {
  const slots = plan.slots.map((slot) => [Math.max(from, Date.parse(slot.start)), Math.min(to, Date.parse(slot.end)), slot.other_load_kw])
    .filter(([start, end]) => end > start);
  const tops = { 1: slots.map((slot) => slot[2]), "-1": slots.map(() => 0) };
  const outline = (sign) => slots.flatMap(([start, end], at) => [[start, tops[sign][at]], [end, tops[sign][at]]]);
  const series = tops[1].some(Boolean) ? [area(outline(1), { kind: "other", name: "Other load" })] : [];
  for (const car of plan.cars.filter((each) => each.standing === "planned")) {
    const starts = [...car.periods.map((period) => Date.parse(period.start)), Infinity];
    const name = `${names.get(car.session)}: ${kwh(car.need.energy_kwh)} by ${when(car.need.departure)}`;
    for (const sign of car.discharge_kwh ? [1, -1] : [1]) {
      const base = outline(sign), powers = car.periods.map((period) => (Math.sign(period.power_kw) === sign ? period.power_kw : 0));
      tops[sign] = slots.map(([start, end], at) => tops[sign][at] + powers.reduce((sum, power, index) =>
        sum + (power * Math.max(0, Math.min(end, starts[index + 1]) - Math.max(start, starts[index]))) / (end - start), 0));
      series.push({ points: outline(sign), base, kind: "car", paint: colour(car.session), name, session: sign > 0 && car.session });
    }
  }
  if (plan.slots.some((slot) => slot.generation_kw)) {
    series.push({ points: stepped(plan.slots, from, Math.min(to, Date.parse(plan.slots.at(-1).end)), "generation_kw"), kind: "generation" });
  }
  return series;
}

// What the cars may not use while a meter is stale. It hangs from the capacity, since it is not expected to be drawn or billed.
function held({ capacity_kw, held_kw }, from, to) {
  const at = (levels, start) => levels.findLast((each) => Date.parse(each.start) <= Date.parse(start))?.value ?? levels[0].value;
  const starts = [...new Set([...capacity_kw, ...held_kw].map((each) => each.start))].sort();
  const left = starts.map((start) => ({ start, value: Math.max(0, at(capacity_kw, start) - at(held_kw, start)) }));
  return { points: stepped(capacity_kw, from, to), base: stepped(left, from, to), kind: "held", name: "Held for a stale meter's worst case" };
}

function planned(base, status, plan, timeline) {
  const from = Date.parse(status.time), to = from + DAY;
  const names = new Map(status.connectors.map((each) => [each.session, each.name || each.id_tag || `${each.charger} / ${each.connector}`]));
  const series = plan ? stack(plan, from, to, names) : [], cars = series.filter((each) => names.has(each.session));
  const planEnds = Math.max(from, plan?.slots.length ? Date.parse(plan.slots.at(-1).end) : from), heldKw = timeline.held_kw[0].value;
  if (timeline.other_load_kw.some((each) => each.value)) series.unshift(area(stepped(timeline.other_load_kw, planEnds, to), { kind: "other", name: "Other load" }));
  if (timeline.held_kw.some((each) => each.value)) series.unshift(held(timeline, from, to));
  const has = (kind) => series.some((each) => each.kind === kind);
  const peak = Math.max(status.peak_so_far_kw, status.predicted_peak_kw);
  const peakName = status.peak_so_far_kw >= peak ? "Billed peak so far" : "Expected billed peak";
  series.push({ points: stepped(timeline.capacity_kw, from, to), kind: "capacity" }, { points: peak ? [[from, peak], [to, peak]] : [], kind: "peak" });
  return [
    h("p.quiet", cars.length ? "Each colour is one car. All are planned together, within the site's capacity." : "No car is waiting for energy. Each one that plugs in appears here."),
    plan?.fallback_reason && note("warn", plan.fallback_reason),
    chart({ label: "Planned power for each car", unit: "kW", from, to, series, height: 250 }),
    timeline.price_per_kwh.length > 0 && priceChart(timeline.price_per_kwh, from, to, perKwh(timeline.currency), 110),
    legend([
      ["capacity", "Capacity"], peak > 0 && ["peak", `${peakName}, ${kw(peak)}`], timeline.price_per_kwh.length > 0 && ["price", "Price"],
      has("other") && ["other", "Other load"], has("held") && ["held", `Held for a stale meter's worst case, ${kw(heldKw)}`], has("generation") && ["generation", "Own generation"],
      ...(cars.length > MOST_IN_LEGEND ? [] : cars.map((each) => ["car", link(`#${base}/sessions/${each.session}`, names.get(each.session)), each.paint])),
    ]),
  ];
}

function connectors(base, status, plan) {
  if (!status.connectors.length) return empty("No charger has connected yet. ", link(`#${base}/chargers`, "Add a charger"), ".");
  const cars = new Map(plan?.cars.map((car) => [car.session, car])), isDense = status.connectors.length > 40;
  return h(`div.connectors.${isDense ? "dense" : ""}`, status.connectors.map((each) => {
    const car = cars.get(each.session), next = car?.periods.find((period) => period.power_kw && Date.parse(period.start) > Date.parse(status.time));
    let [kind, state] = [each.status ?? "unknown", STATES[each.status] ?? words(each.status) ?? "No status yet"];
    if (each.session && each.status !== "faulted" && each.status !== "paused_by_car") {
      if (each.limit_amps) [kind, state] = ["charging", each.power_kw ? `${isDense ? "" : "Charging, "}${kw(each.power_kw)}` : "Charging"];
      else if (each.power_kw < 0) [kind, state] = ["charging", `Giving ${kw(-each.power_kw)}`];
      else [kind, state] = ["waiting", car?.standing === "done" ? "Done" : car?.standing === "refused" ? (each.id_tag ? "Tag refused" : "Waiting for a tag") : next ? `Starts ${clock(next.start)}` : "Waiting"];
    }
    if (!each.online) [kind, state] = ["offline", "Offline"];
    return h(`a.connector.${kind}`, { href: `#${base}${each.session ? `/sessions/${each.session}` : path`/chargers/${each.charger}`}` },
      h("strong", `${each.charger} / ${each.connector}`), h("span", state),
      each.session && !isDense && h("small", each.name ?? each.id_tag, car && `${each.id_tag ? ": " : ""}${number(each.energy_kwh, 0)} of ${number(car.need.energy_kwh, 0)} kWh`),
      car && bar("Energy so far", ["drawn", each.energy_kwh / car.need.energy_kwh]));
  }));
}

function circuits(status) {
  const row = (each) => {
    const unit = each.phase ? amps : kw, used = each.drawn + each.other_load;
    return [h("span", each.phase ?? "Total"),
      bar(`${each.circuit} ${each.phase ?? "total"}`, ["other", each.other_load / each.capacity], ["drawn", each.drawn / each.capacity],
        ["reserved", (each.reserved - each.drawn) / each.capacity]),
      h("span.number", `${number(used, each.phase ? 0 : 1)} of ${unit(each.capacity)}`)];
  };
  // Chargers' own ratings and operators' limits have a slash in their names.
  const groups = Map.groupBy(status.circuits.filter((each) => !each.circuit.includes("/")), (each) => each.circuit);
  return [
    [...groups].map(([name, bounds]) => [h("h3", name === "supply" ? "Supply" : name), h("div.phases", bounds.map(row))]),
    legend([["drawn", "Drawn by cars"], ["reserved", "Granted, not drawn"], ["other", "Other load"]]),
  ];
}

function past(site, status, timeline) {
  const to = Math.floor(Date.parse(timeline.time) / 900_000) * 900_000, from = to - DAY;
  if (!timeline.load_kw.some((each) => each.value)) return empty("No load has been metered in a whole quarter of an hour yet.");
  const series = [area(stepped(timeline.load_kw, from, to), { kind: "drawn" }), { points: [[from, site.capacity_kw], [to, site.capacity_kw]], kind: "capacity" }];
  return [chart({ label: "Metered load", unit: "kW", from, to, series, height: 170 }), legend([["drawn", "Metered load"], ["capacity", "Capacity"]])];
}
