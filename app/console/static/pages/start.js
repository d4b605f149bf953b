// The steps from a new site to a charging car. Each is ticked off as the site shows it to be done.

import { all, get, getOrNull, live, may, me, path, send } from "../api.js";
import { fill, h, link, note } from "../dom.js";
import { kw } from "../format.js";
import { action, field, form, grid } from "../forms.js";
import { inLocale } from "../locale.js";
import { addingChargers, addressOf, refusals } from "./chargers.js";

const hasCharged = (sessions) => sessions.some((each) => each.token_status === "accepted" || each.energy_kwh > 0);
const latestSessions = async (site) => (await get("/sessions", { site: site.id, limit: 20 })).items;
const running = new Set();

export async function isBeingSetUp({ site }) {
  if (!running.has(site.id) && hasCharged(await latestSessions(site))) running.add(site.id);
  return !running.has(site.id);
}

// `controls` are made once, so that what is typed into them outlasts each redrawing.
function step(number, title, ...controls) {
  const said = h("div"), element = h("section.card.step", { "aria-label": title }, h("h2", title), said, controls);
  function tell(isDone, ...children) {
    element.classList.toggle("done", isDone);
    element.dataset.mark = isDone ? "✓" : number;
    const fresh = h("div", children);
    if (fresh.textContent !== said.textContent) fill(said, fresh);
  }
  return { element, tell };
}

function accessControls({ site, base }, draw) {
  const tag = field("id_tag", { type: "string" }, "", { label: "A tag's number", required: true, hint: "Hold it to the charger, and it is filled in here." });
  async function accept() {
    const route = path`/tokens/${tag.read()}`;
    if (await getOrNull(route)) throw new Error("That tag is listed already. Change it under Tokens.");
    await send("PUT", route, { status: "accepted", sites: me.sites && [site.id] });
    await draw();
  }
  async function letAll() {
    const { id, ...kept } = await get(base);
    await send("PUT", base, { ...kept, access: "free" });
    await draw();
  }
  let offered = "";
  // The number that a charger reads is often not the one printed on the tag. A PIN is listed by an alias, which is no use here.
  function offer(seen) {
    const latest = seen.find((each) => each.status === "unknown" && !each.id_tag.startsWith("pin-"));
    if (latest && tag.input.value === offered) tag.input.value = offered = latest.id_tag;
  }
  return [form(grid([tag]), "Accept this tag", accept, "or", action("Let any car charge", letAll)), offer];
}

async function carOf(base, sessions) {
  const session = sessions.find((each) => each.active);
  if (!session) return h("p", hasCharged(sessions) ? "A car has charged here." : "Plug in a car that is not full. If the site asks for tags, hold one to the charger.");
  const { why, limit_kw } = await get(`/sessions/${session.id}/progress`);
  const headline = limit_kw > 0 ? `A car is charging on ${session.charger}, at up to ${kw(limit_kw)}.` : `A car is on ${session.charger}. ${inLocale(why)}`;
  return note(hasCharged([session]) ? "good" : "warn", headline, " ", link(`#${base}/sessions/${session.id}`, "Follow it"), ", or see ", link(`#${base}/overview`, "the whole site"), ".");
}

export async function startPage(context) {
  if (!may("admin")) throw new Error("Only an admin can set up a site.");
  const { site, base } = context, adding = await addingChargers(context), [access, offerTag] = accessControls(context, draw);
  const adder = h("details", h("summary", "Add a charger"), adding.form);
  const steps = [step(1, "Add a charger", adding.waiting, adder), step(2, "Let it connect"), step(3, "Say who may charge", access), step(4, "Enter your prices"), step(5, "Plug in a car")];
  let isFirst = true;
  async function draw() {
    const [chargers, { access: who }, tokens, timeline, seen, sessions] = await Promise.all([
      all("/chargers", { site: site.id }), get(base), get("/tokens", { site: site.id, limit: 50 }), get(`${base}/timeline`),
      all(`${base}/seen-tags`), latestSessions(site), adding.draw(),
    ]);
    const names = (list) => list.map((each) => each.id).join(", "), online = chargers.filter((each) => each.online), car = await carOf(base, sessions);
    const hasTags = tokens.items.some((each) => each.status === "accepted"), hasPrices = timeline.price_per_kwh.length > 0;
    if (isFirst) [adder.open, isFirst] = [!chargers.length, false];
    const isSettled = who === "free" || hasTags, isListed = (tag) => tokens.items.some((each) => each.id_tag.toLowerCase() === tag.id_tag.toLowerCase() && each.status === "accepted");
    const refused = who === "free" ? [] : seen.filter((each) => each.status !== "accepted" && !isListed(each));
    access.hidden = isSettled && !refused.length;
    offerTag(refused);
    steps[0].tell(chargers.length > 0, h("p", chargers.length ? `Added: ${names(chargers)}.`
      : ["Describe it here. Or first point it at ", h("code", addressOf("NAME")), ", with its own name at the end, and approve it when it appears."]));
    steps[1].tell(online.length > 0, refusals(base, chargers), h("p", online.length ? `Online: ${names(online)}.`
      : !chargers.length ? "It shows here as soon as it is online."
        : ["Waiting for it. In its own settings, choose OCPP over JSON, and enter its password and the URL ", h("code", addressOf(chargers[0].id)), "."]));
    steps[2].tell(isSettled, refused.length > 0 && note("warn", `The tag ${refused[0].id_tag} was refused at ${refused[0].charger}.`), h("p", who === "free" ? "Any car may charge, with no tag."
      : hasTags ? ["Cars with an accepted tag may charge. Add more under ", link(`#${base}/tokens`, "Tokens"), "."] : "Accept your drivers' tags, or let every car charge without one."));
    steps[3].tell(hasPrices, h("p", hasPrices ? "Cars charge when it costs least, and in time to leave."
      : ["This can wait. Until the site has ", link(`#${base}/prices`, "a tariff"), ", cars charge as early as they can."]));
    steps[4].tell(hasCharged(sessions), car);
  }
  await live(context, draw, 3000);
  return [h("h1", "Get started"), steps.map((each) => each.element)];
}
