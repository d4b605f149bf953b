// The setpoint, the power and the flexibility, over the minutes that the page has been open.

import { chart, legend, stepped } from "../charts.js";
import { facts, h } from "../dom.js";
import { clock, kw } from "../format.js";

export const TRAIL_MS = 600_000;

export function following(trail) {
  const now = trail.at(-1), from = Date.parse(trail[0].start), until = Date.parse(now.start) + 5000, to = Math.max(until, from + 120_000);
  const line = (name) => stepped(trail, from, until, name).filter(([, value]) => value != null);
  const series = [
    { points: line("max_kw"), base: line("min_kw"), kind: "reserved" },
    { points: line("setpoint_kw"), kind: "peak" },
    { points: line("power_kw"), kind: "planned" },
  ];
  const source = now.source === "controller" ? "from the solar readings" : `until ${now.expires_at && clock(now.expires_at)}`;
  return h("div.pair",
    facts([
      ["Setpoint", now.setpoint_kw == null ? "None, so the site follows its plan" : `${kw(now.setpoint_kw)}, ${source}`],
      ["Actual power", [kw(now.power_kw), h("span.quiet", " (as ordered, until the meters report)")]],
      ["Flexibility", `${kw(now.min_kw)} to ${kw(now.max_kw)}`],
    ]),
    h("div", chart({ label: "Setpoint, power and flexibility", unit: "kW", from, to, series, height: 140 }),
      legend([["peak", "Setpoint"], ["planned", "Actual power"], ["reserved", "Flexibility"]])));
}
