// Choices that the administration's forms share: roles, sites and kinds of event.

import { h } from "../../dom.js";
import { words } from "../../format.js";
import { field } from "../../forms.js";

const ROLES = [["viewer", "Viewer: reads"], ["operator", "Operator: runs a site from day to day"], ["admin", "Admin: does everything"]];
const KINDS = {
  "alert.vehicle_at_risk": "A vehicle may not be ready",
  "alert.shortfall": "A car will leave short",
  "alert.overload_risk": "A circuit could be overloaded",
  "alert.offline": "A charger is offline",
  "charger.fault": "A charger has a fault",
  "alert.overdraw": "A charger draws too much",
  "alert.uncontrolled": "A charger ignores its limits",
  "alert.stale_meter": "A meter has stopped reporting",
  "alert.not_authorised": "A car is waiting with no tag",
  "alert.cleared": "An alert has ended",
  "charger.security": "A security event",
  "charger.transfer": "A firmware or log transfer",
  "session.started": "A session begins",
  "session.ended": "A session ends",
  "session.corrected": "A session is corrected",
  "session.doubtful": "A session's energy is in doubt",
};

export const kindName = (kind) => KINDS[kind] ?? words(kind.replace(".", ": "));
export const sitesText = (sites) => sites?.join(", ") ?? "Every site";
export const roleField = (role = "viewer") => field("role", { type: "string" }, role, { options: ROLES });

// A box for the usual choice, which `read` gives as null, or else a box for each of the options, which are [value, text].
function someOf(legend, usual, options, chosen) {
  const box = (label, checked) => field(legend.toLowerCase(), { type: "boolean" }, checked, { label });
  const every = box(usual, !chosen), boxes = options.map(([value, text]) => [value, box(text, Boolean(chosen?.includes(value)))]);
  const others = h("div"), draw = () => others.replaceChildren(...(every.read() ? [] : [h("div.actions", boxes.map(([, each]) => each.element))]));
  every.input.addEventListener("change", draw);
  draw();
  function read() {
    const ticked = boxes.filter(([, each]) => each.read()).map(([value]) => value);
    if (!every.read() && !ticked.length) throw new Error(`${legend}: tick at least one.`);
    return every.read() ? null : ticked;
  }
  return { element: h("fieldset", h("legend", legend), every.element, others), read };
}

export const siteChoice = (sites, chosen) => someOf("Sites", "Every site", sites.map(({ id }) => [id, id]), chosen);

// `schema` is that of a body's field `kinds`.
export function kindChoice(schema, usual, chosen) {
  const order = Object.keys(KINDS), kinds = schema.anyOf[0].items.enum.filter((kind) => kind !== "webhook.test");
  kinds.sort((one, other) => order.indexOf(one) - order.indexOf(other));
  return someOf("Events", usual, kinds.map((kind) => [kind, kindName(kind)]), chosen);
}
