// Testing a charger with a car plugged in: starting it, following it, and taking up what it offers.

import { getOrNull, may, send } from "../api.js";
import { empty, facts, fill, h, note } from "../dom.js";
import { clock, when } from "../format.js";
import { action, field, form, grid, values } from "../forms.js";

const VERDICTS = { good: ["span.dot.on", "Good"], problem: ["span.dot.off", "Problem"], unknown: ["span.quiet", "Not known"] };
const ORDER = ["problem", "unknown", "good"];

// Gives the element, and a function that brings it up to date. `onApplied` is called once overrides have changed.
export function commissioning(charger, chargerRoute, onApplied) {
  const route = `${chargerRoute}/commission`, found = h("div"), controls = h("div");
  let stage;
  async function draw() {
    const run = await getOrNull(route);
    fill(found, run ? [headline(run), findings(run), offer(run)] : empty("It has not been tested. Plug in a car that is not full, and start its session."));
    // The controls are left alone while they stay the same, so that a ticked box or an error is not lost.
    if (may("operator") && stage !== (stage = `${run?.id} ${run?.status} ${run?.applied_at}`)) fill(controls, controlsFor(run));
  }
  function controlsFor(run) {
    if (run?.status === "running") return h("div.actions", action("Cancel the test", () => send("DELETE", route).then(draw)));
    const apply = () => send("POST", `${route}/apply`).then(onApplied);
    return [
      may("admin") && run && !run.applied_at && Object.keys(run.overrides).length > 0 && h("div.actions", action("Apply these overrides", apply)),
      startForm(charger, (body) => send("POST", route, body).then(draw)),
    ];
  }
  return [h("div.commissioning", found, controls), draw];
}

function startForm(charger, start) {
  const options = [[null, "The one with a car"], ...charger.connectors.map((each) => [each.id, each.id])];
  const asked = [
    charger.connectors.length > 1 && field("connector", { type: "integer" }, null, { options, label: "Connector to test" }),
    field("reset", { type: "boolean" }, false, { label: "Also reset it", hint: "Shows whether it keeps its limits. It may end every session on this charger." }),
  ].filter(Boolean);
  return form([grid(asked), h("p.quiet", "It takes a few minutes, in which the other cars may get less. No setting is changed.")], "Test the charger", () => start(values(asked)));
}

function headline(run) {
  if (run.status === "running") return note("warn", `Testing connector ${run.connector}. ${run.doing}. It will be over by ${clock(run.ends_by)} at the latest.`);
  const problems = run.checks.filter((each) => each.verdict === "problem").length;
  const isWhole = !run.checks.some((each) => ["run", "room"].includes(each.topic) || (["amps", "watts"].includes(each.topic) && each.verdict === "unknown"));
  const outcome = problems ? `${problems} ${problems === 1 ? "problem was" : "problems were"} found.` : isWhole ? "No problem was found." : "Not everything could be tried.";
  return note(problems || !isWhole ? "warn" : "good", `Connector ${run.connector} was tested on ${when(run.ended_at)}. ${outcome}`);
}

function findings(run) {
  const checks = run.status === "done" ? run.checks.toSorted((a, b) => ORDER.indexOf(a.verdict) - ORDER.indexOf(b.verdict)) : run.checks;
  return checks.length > 0 && facts(checks.map((each) => [h(...VERDICTS[each.verdict]), each.finding]));
}

function offer(run) {
  const offered = Object.entries(run.overrides).map(([name, value], at) => [at > 0 && ", ", h("code", `${name}: ${JSON.stringify(value)}`)]);
  return run.status === "done" && offered.length > 0 && h("p", run.applied_at ? `Applied on ${when(run.applied_at)}: ` : "It needs these overrides: ", offered);
}
