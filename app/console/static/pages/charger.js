// One charger: its state, commands, limits and messages.

import { get, live, may, openapi, path, send } from "../api.js";
import { card, facts, fill, fold, h, note, table } from "../dom.js";
import { amps, kw, number, protocol, seconds, when, words } from "../format.js";
import { action, field, fields, form, grid, paged, values } from "../forms.js";
import { certificates } from "./certificates.js";
import { addressOf, chargerForm, presence, refusalOf } from "./chargers.js";
import { commissioning } from "./commissioning.js";

const COMMANDS = "/api/v1/chargers/{charger}/commands/";

export async function chargerPage(context) {
  const route = path`/chargers/${context.item}`, state = h("div"), outlets = h("div"), remedies = h("div.actions");
  const [certified, drawCertificates] = certificates(route);
  let charger, offered, testing, drawTest;
  await live(context, async () => {
    let transfers;
    [charger, transfers] = await Promise.all([get(route), get(`${route}/transfers`, { limit: 3 })]);
    fill(state, stateOf(charger, transfers.items));
    fill(outlets, connectorsOf(charger));
    // The form that edits the charger would otherwise still hold the overrides from before.
    if (!testing) [testing, drawTest] = commissioning(charger, route, context.reload);
    await Promise.all([drawTest(), charger.security_profile === 3 && drawCertificates()]);
    const [isDead, hasOverdrawn] = [!charger.online && !charger.released_at && charger.last_seen_at, charger.connectors.some((each) => each.overdrawn_at)];
    if (may("operator") && offered !== (offered = `${isDead} ${hasOverdrawn}`)) fill(remedies,
      isDead && action("Release its share", () => send("POST", `${route}/release`).then(() => null), "Other cars will get its share. Are you sure that it draws nothing?"),
      hasOverdrawn && action("Trust it again", () => send("POST", `${route}/trust`).then(() => null)));
  });
  const remove = async () => (await send("DELETE", route), location.assign(`#${context.base}/chargers`));
  return [
    h("h1", charger.id),
    h("div.pair", card("State", state, remedies), card("Connectors", outlets, may("operator") && limitForm(route, charger))),
    charger.security_profile === 3 && card("Certificates", certified),
    card("Commissioning", testing),
    may("operator") && card("Send a command", await commandForm(route)),
    may("admin") && fold("Edit the charger", false, await chargerForm(context, charger),
      h("p", action("Delete the charger", remove, "Delete this charger? No capacity will be held for it. Its sessions are kept."))),
    card("Messages", await messages(route)),
  ];
}

function stateOf(charger, transfers) {
  return facts([
    ["State", [presence(charger), charger.released_at && ", and its share is released", charger.error_code && `, ${charger.error_code}`]],
    ["Refused", !charger.online && refusalOf(charger)],
    ["Last heard", when(charger.last_seen_at)],
    ["Speaks", protocol(charger.protocol)],
    ...Object.entries(charger.details).map(([name, value]) => [words(name), value]),
    ["URL", h("code", addressOf(charger.id))],
    ["Security profile", charger.security_profile],
    ["Is sent", formOf(charger)],
    ["Learned from its refusals", learnedOf(charger.in_use.learned)],
    ["Last deviation", charger.last_deviation],
    ...transfers.map((each) => [`${words(each.kind)}, ${when(each.created_at)}`, each.status]),
  ]);
}

function formOf({ overrides, in_use: used }) {
  if (!overrides.managed) return "No limits, as it is not managed";
  const units = [...new Set(Object.values(used.rate_units))].map((unit) => (unit === "A" ? "amps" : "watts")).join(" and ");
  return words([
    units,
    used.max_periods === 1 ? "one period at a time" : `up to ${used.max_periods} periods`,
    used.relative && "Relative profiles",
    used.default_profile_only && "defaults only",
    overrides.stack_level > 0 && `stack level ${overrides.stack_level}`,
    used.discharge && "with discharge",
    used.clock !== "right" && "nothing that relies on its clock",
  ].filter(Boolean).join(", "));
}

function learnedOf(learned) {
  const lessons = [
    learned.rate_unit && `it takes ${learned.rate_unit === "A" ? "amps" : "watts"}`,
    learned.max_periods && `it takes at most ${learned.max_periods} ${learned.max_periods === 1 ? "period" : "periods"}`,
    learned.relative && "it takes no Absolute profile",
    learned.dated && "it takes no Relative profile",
    learned.default_profile_only && "it takes only defaults",
    learned.discharge === false && "it takes no discharge",
  ].filter(Boolean);
  return lessons.length ? words(lessons.join("; ")) : null;
}

function connectorsOf(charger) {
  const isLimited = (each) => each.limit_amps != null && !(Date.parse(each.limit_until) < Date.now());
  return table([
    ["No.", (each) => each.id],
    ["Rating", (each) => `${amps(each.max_amps) ?? kw(each.max_kw)}, ${each.kind === "dc" ? "DC" : `${each.phases}-phase`}`],
    ["State", (each) => each.status && [words(each.status), each.error_code && ` (${each.error_code})`]],
    ["Limit", (each) => (isLimited(each) ? [amps(each.limit_amps), each.limit_until && ` until ${when(each.limit_until)}`] : null)],
  ], charger.connectors);
}

function limitForm(route, charger) {
  const connector = field("connector", { type: "integer" }, 1, { options: charger.connectors.map((each) => [each.id, each.id]) });
  const limit = [field("max_amps", { type: "number" }, "", { label: "Limit (A)", required: true, hint: "0 pauses it." }), field("until", { format: "date-time" }, null)];
  const target = () => `${route}/connectors/${connector.read()}/limit`;
  return h("details", h("summary", "Set a limit"), form(grid([connector, ...limit]), "Set the limit",
    async () => (await send("PUT", target(), values(limit)), "Set."), action("Lift it", () => send("DELETE", target()))));
}

async function commandForm(route) {
  const api = await openapi(), holder = h("div");
  const offered = Object.entries(api.paths).filter(([name, { post }]) => name.startsWith(COMMANDS) && may(post["x-role"]))
    .map(([name, { post }]) => [name.slice(COMMANDS.length), post]);
  const choice = field("command", { type: "string" }, "", { options: offered.map((each) => [each, words(each[0])]) });
  function choose() {
    const [name, { description, requestBody }] = choice.read(), body = requestBody.content["application/json"].schema;
    const list = fields(api.components.schemas[(body.$ref ?? body.anyOf[0].$ref).split("/").at(-1)]);
    fill(holder, form([h("p.quiet", description.replaceAll("`", "")), grid(list)], "Send", async () => answerOf(await send("POST", `${route}/commands/${name}`, values(list)))));
  }
  choice.input.addEventListener("change", choose);
  choose();
  return [grid([choice]), holder];
}

function answerOf({ status, accepted, result }) {
  const settings = [["Setting", (each) => each.key], ["Value", (each) => h("code", each.value ?? "")], ["Read-only", (each) => (each.readonly ? "Yes" : "")]];
  return [
    note(accepted ? "good" : "warn", `The charger answered ${status}.`),
    result.settings ? table(settings, result.settings, "It has none of those settings.") : Object.keys(result).length > 0 && h("pre", JSON.stringify(result, null, 2)),
  ];
}

async function messages(route) {
  const filters = [field("q", { type: "string" }, "", { label: "Containing", type: "search" }), field("failed", { type: "boolean" }, false, { label: "Only those that failed" })];
  const entry = (each) => h("details.message",
    h("summary", h("span.quiet", seconds(each.at)), h("span", each.sender === "charger" ? "from it" : "to it"), h("strong", each.action ?? "Unreadable"),
      each.failed ? h("span.dot.off", each.reply ? "Error" : "No answer") : h("span.quiet", `${number(each.seconds * 1000, 0)} ms`)),
    each.call && h("pre", each.call), each.reply && h("pre", each.reply));
  const list = paged((cursor) => get(`${route}/messages`, { q: filters[0].read(), failed: filters[1].read() || null, cursor, limit: 25 }),
    (items) => (items.length ? items.map(entry) : h("p.empty", "No messages.")));
  await list.show();
  return [form(grid(filters), "Search", list.show), list.element];
}
