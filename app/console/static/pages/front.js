// The trade-off that a `pareto` plan was chosen from. A point can be picked.

import { may, send } from "../api.js";
import { legend, scatter } from "../charts.js";
import { h } from "../dom.js";
import { number, words } from "../format.js";
import { action } from "../forms.js";

const UNITS = { load_fluctuation: "kW", renewable_mismatch: "kW", network_impact: "kW²h" };

export function tradeOff(base, front, settings, currency) {
  const title = (name) => `${words(name)}${(UNITS[name] ?? currency) ? ` (${UNITS[name] ?? currency})` : ""}`;
  const describe = (point) => front.objectives.map((name) => `${title(name)}: ${number(point[name], 2)}`).join("; ");
  const pick = (point) => send("PUT", `${base}/front/choice`, { plan: front.plan, point });
  const [first, ...others] = front.objectives, isOwn = settings.position || settings.weights;
  const plot = (name) => scatter({
    across: title(first),
    up: title(name),
    points: front.points.map((point, at) => ({
      x: point[first], y: point[name], name: describe(point), kind: at === front.chosen ? "chosen" : "", pick: may("operator") && (() => pick(at)),
    })),
  });
  return [
    h("p.quiet", "Each point is a plan that meets the same needs, and lower is better on every axis. ",
      settings.position ? "An operator picked this place on the front." : settings.weights ? "The operator's weights chose." : "Entropy-TOPSIS chose.",
      may("operator") && " Pick a point to plan by it from now on."),
    h(others.length > 1 ? "div.pair" : "div", others.map(plot)),
    legend([["chosen", describe(front.points[front.chosen])]]),
    isOwn && may("operator") && h("div.actions", action("Let Entropy-TOPSIS choose", () => send("DELETE", `${base}/front/choice`))),
  ];
}
