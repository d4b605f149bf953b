// A depot's first page: whether each vehicle will be ready when it is to leave, the worst first.

import { get, live, may, path } from "../api.js";
import { bar, card, empty, fill, h, link, tile } from "../dom.js";
import { kwh, number, when } from "../format.js";
import { inLocale } from "../locale.js";

const STATES = { ready: "Ready", on_track: "On track", at_risk: "At risk", absent: "Not plugged in" };

export const hasVehicles = async ({ site }) => (await get("/vehicles", { site: site.id, limit: 1 })).items.length > 0;

export async function readinessPage(context) {
  const { site, base } = context, root = h("div");
  await live(context, async () => {
    const { items } = await get(`${base}/readiness`);
    const urgent = items.filter((each) => each.needs_attention), others = items.filter((each) => !each.needs_attention);
    const count = (state) => number(others.filter((each) => each.state === state).length, 0);
    const list = (title, vehicles) => vehicles.length > 0 && card(title, h("ul.vehicles", vehicles.map((each) => row(base, each))));
    if (!items.length) return fill(root, card(null, empty("This site has no vehicles. ", may("operator") && link(`#${base}/vehicles`, "Add some, or import a roster."))));
    fill(root,
      h("div.tiles", tile("Need attention", number(urgent.length, 0)), tile("Still to come", count("absent")), tile("On track", count("on_track")), tile("Ready", count("ready"))),
      list("Act now", urgent),
      list(urgent.length ? "The others" : "Nothing needs your attention", others));
  });
  return [h("div.line", h("h1", "Readiness"), h("span.gap"), h("span.quiet", `Live. Times are in ${site.timezone}.`)), root];
}

function row(base, each) {
  const charge = each.session == null ? each.shortfall_kwh > 0 && `Needs ${kwh(each.shortfall_kwh)}`
    : `${number(each.delivered_kwh, 0)} of ${number(each.need_kwh, 0)} kWh${each.soc_percent == null ? "" : `, at ${number(each.soc_percent, 0)}%`}`;
  return h(`li.${each.needs_attention ? "urgent" : each.state}`,
    h("div", h("strong", link(`#${base}${path`/vehicles/${each.vehicle}`}`, each.name)), h("span.mark", STATES[each.state])),
    h("div", each.departure ? `Leaves ${when(each.departure)}` : "No departure", charge && h("small", charge),
      each.session != null && bar("Charge so far", ["drawn", each.state === "ready" ? 1 : each.delivered_kwh / each.need_kwh])),
    h("div", inLocale(each.message), each.session != null && h("small", link(`#${base}/sessions/${each.session}`, `At ${each.charger} / ${each.connector}`))));
}
