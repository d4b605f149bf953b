// Each billing period's bill, and what other strategies would have made of the site's own sessions.

import { get, live, may, schemas, send } from "../api.js";
import { bar, card, empty, fill, h, link, note, table } from "../dom.js";
import { day, hours, kw, kwh, money, when } from "../format.js";
import { field, fields, form, grid, paged, values } from "../forms.js";
import { strategies } from "./sites.js";

const NEEDS = [["true", "Each car's real need"], ["stated", "What drivers said"], ["unknown", "Nothing; needs are learned"]];

export async function reportsPage(context) {
  const { base } = context, replays = h("div");
  let currency;
  const amount = (name) => (each) => money(each[name], each.currency);
  const columns = [
    ["Period from", (each) => `${day(each.start)}${each.is_over ? "" : " (so far)"}`],
    ["#Sessions", (each) => each.sessions + (each.unpriced_sessions ? ` (${each.unpriced_sessions} unpriced)` : "")],
    ["#Left wanting", (each) => String(each.sessions_left_wanting)],
    ["#Energy", (each) => kwh(each.energy_kwh)],
    ["#Peak", (each) => kw(each.peak_kw)],
    ["#Energy cost", amount("energy_cost")],
    ["#Demand charge", amount("demand_cost")],
    ["#Bill", (each) => h("strong", amount("cost")(each))],
    ["#If uncontrolled", amount("uncontrolled_cost")],
    ["#Saved", (each) => h("strong", amount("saving")(each))],
  ];
  const bills = paged((cursor) => get(`${base}/reports`, { cursor, limit: 6 }), (items) => ((currency = items[0]?.currency), [table(columns, items, "No bills yet."), items.filter((each) => each.sessions_left_wanting).slice(0, 2).map(leftWanting)]));
  await bills.show();
  async function draw() {
    const { items } = await get(`${base}/replays`, { limit: 3 });
    fill(replays, items.length ? items.map((each) => replayOf(base, each, currency)) : empty("No comparison has been run yet."));
  }
  await live(context, draw, 2000);
  return [
    h("div.line", h("h1", "Bills"), h("span.gap"), h("a.button", { href: `/api/v1${base}/reports.csv`, download: true }, "Export as CSV")),
    card(null, bills.element, h("p.quiet", "Uncontrolled means every car flat out from its arrival, as far as the supply allows.")),
    card("Compare strategies on this site's history", may("operator") && (await replayForm(base, draw)), replays),
  ];
}

function leftWanting(bill) {
  const cars = `${bill.sessions_left_wanting} of ${bill.sessions} cars left still wanting energy`;
  const short = bill.unmet_kwh ? `, and would have taken about ${kwh(bill.unmet_kwh)} more.` : ", but the site had not held them back.";
  const higher = bill.unmet_kwh > 0 && (bill.higher_peak_kw > bill.peak_kw
    ? ` A peak of ${kw(bill.higher_peak_kw)} would have given them about ${kwh(bill.higher_peak_gives_kwh)} of that, for ${money(bill.higher_peak_costs, bill.currency)} more.`
    : " The site was at its capacity, so a higher peak was not to be had.");
  return h("p", `From ${day(bill.start)}, ${cars}${short}${higher || ""}`);
}

async function replayForm(base, draw) {
  const described = await schemas();
  const options = fields(described.ReplayBody, {}, {
    from: { hint: "The last 30 days unless given." }, to: { label: "Until", hint: "" }, needs: { label: "Strategies are told", options: NEEDS }, capacity_kw: {},
    energy_target_percent: { label: "Energy to deliver (%)", hint: "The site's own unless given." }, peak_target_kw: { label: "Peak to pay for (kW)", hint: "The site's own unless given." },
  });
  const chosen = ["asap", ...strategies(described).map(([name]) => name).filter((name) => !["asap", "tracking"].includes(name)), "offline"]
    .map((name) => field(name, { type: "boolean" }, ["asap", "otcsa", "offline"].includes(name), { label: name === "offline" ? "offline (hindsight)" : name }));
  async function start() {
    await send("POST", `${base}/replays`, { ...values(options), strategies: chosen.filter((each) => each.read()).map((each) => each.name) });
    await draw();
  }
  return form([grid(options), h("div.actions", chosen.map((each) => each.element))], "Compare", start);
}

function replayOf(base, replay, currency) {
  const results = Object.entries(replay.results ?? {}), dearest = Math.max(...results.map(([, each]) => each.cost));
  const columns = [
    ["Strategy", ([name]) => name],
    ["#Bill", ([, each]) => money(each.cost, currency)],
    ["Against the dearest", ([name, each]) => bar(`The bill under ${name}`, ["drawn", each.cost / dearest])],
    ["#Peak", ([, each]) => kw(each.peak_kw)],
    ["#Delivered", ([, each]) => kwh(each.delivered_kwh)],
    ["#Unmet", ([, each]) => kwh(each.unmet_kwh)],
    ["#Full after", ([, each]) => hours(each.mean_completion_hours)],
  ];
  const shown = {
    done: () => [table(columns, results), h("p.quiet", replay.notes.map((each) => `Note: ${each}. `), link(`/api/v1${base}/replays/${replay.id}/report`, "Open the full report"))],
    failed: () => note("bad", replay.error),
  }[replay.status] ?? (() => h("progress", { value: replay.progress, "aria-label": "Comparing" }));
  return [h("h3", `Asked for on ${when(replay.created_at)}`), shown()];
}
