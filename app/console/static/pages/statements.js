// What each driver, vehicle or department owes for a period, the price that they pay, and closing a period.

import { get, getOrNull, may, query, send } from "../api.js";
import { card, empty, fold, h, link, table } from "../dom.js";
import { day, number, perKwh, toLocal, whenInFull } from "../format.js";
import { action, field, form, grid } from "../forms.js";
import { BY, sheetOfAll, sheetOfOne, statementLink } from "./statement.js";

const DATE = { type: "string", format: "date" };

const dateOf = (time) => toLocal(time).slice(0, 10);
const daysOn = (date, days) => new Date(Date.parse(date) + days * 86_400_000).toISOString().slice(0, 10);
const monthsOn = (date, months) => new Date(Date.UTC(date.slice(0, 4), date.slice(5, 7) - 1 + months)).toISOString().slice(0, 10);

const printing = () => h("button.main", { onclick: () => print() }, "Print");
const download = (route, wanted) => h("a.button", { href: `/api/v1${route}.csv${query(wanted)}`, download: true }, "Export as CSV");

export async function statementsPage(context) {
  const { site, base, item } = context, { from, to, by, id, nobody, each } = Object.fromEntries(new URLSearchParams(item ?? ""));
  const statement = await get("/statements", { site: site.id, from, to, by });
  const view = { from: dateOf(statement.from), to: dateOf(statement.to), by: statement.by }, wanted = { site: site.id, ...view };
  const title = (...buttons) => h("div.line", h("h1", "Statements"), h("span.gap"), buttons);
  const back = link(statementLink(base, view), "All lines");
  if (each) {
    const sheets = [];
    for (const line of statement.items.filter((one) => one.id != null)) sheets.push(await sheetOfOne(statement, line, wanted));
    return [title(back, printing()), sheets];
  }
  if (id || nobody) {
    const line = statement.items.find((one) => one.id === (id ?? null));
    return [
      title(back, download("/statements/sessions", { ...wanted, id }), printing()),
      periodForm(context, view, { id, nobody }),
      line ? await sheetOfOne(statement, line, wanted) : card(null, empty("No session of theirs ended in this period.")),
    ];
  }
  const linkTo = (line) => statementLink(base, { ...view, id: line.id, nobody: line.id == null ? 1 : null });
  const sheets = statement.items.some((line) => line.id != null) && h("a.button", { href: statementLink(base, { ...view, each: 1 }) }, "A sheet for each");
  return [
    title(download("/statements", wanted), sheets, printing()),
    h("div.screen-only", await tariffCard(context, statement.currency)),
    periodForm(context, view),
    sheetOfAll(statement, linkTo),
    h("div.screen-only", await closingCard(context, statement, view)),
  ];
}

function periodForm({ base, reload }, view, line = null) {
  const from = field("from", DATE, view.from, { required: true }), last = field("to", DATE, daysOn(view.to, -1), { label: "Up to and including", required: true });
  const by = field("by", { type: "string" }, view.by, { label: "A line for each", options: Object.entries(BY) });
  const month = (label, step) => link(statementLink(base, { ...view, ...line, from: monthsOn(view.from, step), to: monthsOn(view.from, step + 1) }), label);
  function show() {
    if (last.read() < from.read()) throw new Error("The period cannot end before it begins.");
    const address = statementLink(base, { from: from.read(), to: daysOn(last.read(), 1), by: by.read(), ...line });
    return address === location.hash ? reload() : location.assign(address);
  }
  return h("div.screen-only", card(null, form(grid(line ? [from, last] : [from, last, by]), "Show", show, month("Previous month", -1), month("Next month", 1))));
}

async function tariffCard({ base, reload }, currency) {
  const tariff = await getOrNull(`${base}/driver-tariff`);
  const inWords = (terms) => (terms.at_cost ? "what it costs the site" : `${number(terms.price_per_kwh, 6, 2)} ${perKwh(currency)}`);
  const kind = field("at_cost", { type: "boolean" }, Boolean(tariff?.at_cost), { label: "Drivers pay", options: [[false, "A fixed price"], [true, "What it costs the site"]] });
  const price = field("price_per_kwh", { type: "number", minimum: 0 }, tariff?.price_per_kwh ?? "", { label: `Price (${perKwh(currency)})` });
  const start = field("from", DATE, "", { label: "For sessions from", hint: "Now unless given. Earlier ones keep their price." });
  const offer = () => ((price.element.hidden = kind.read()), (price.input.required = !kind.read()));
  kind.input.addEventListener("change", offer);
  offer();
  const save = async () => (await send("PUT", `${base}/driver-tariff`, { ...(kind.read() ? { at_cost: true } : { price_per_kwh: price.read() }), from: start.read() }), reload());
  const history = [["From", (terms) => whenInFull(terms.from) ?? "The start"], ["Drivers pay", inWords]];
  return fold(tariff ? `Drivers pay ${inWords(tariff)}` : "Set what drivers pay", !tariff && may("operator"),
    !tariff && h("p", "Nothing is charged yet. The first price also covers all earlier sessions."),
    tariff && table(history, tariff.history),
    may("operator") && form(grid(tariff ? [kind, price, start] : [kind, price]), "Save the price", save));
}

async function closingCard({ base, reload }, statement, view) {
  const [[last], { time }] = await Promise.all([get(`${base}/closings`, { limit: 1 }).then((page) => page.items), get(`${base}/status`)]);
  const lastDay = (to) => day(Date.parse(to) - 1), isOver = Date.parse(statement.to) <= Date.parse(time);
  const close = async () => (await send("POST", `${base}/closings`, { to: view.to }), reload());
  const question = `Close all statements up to and including ${lastDay(statement.to)}? This cannot be undone.`;
  return card("Closing",
    h("p", last ? `Statements are closed up to and including ${lastDay(last.to)}, by ${last.closed_by}. ` : "No period has been closed yet. ",
      "A closed period never changes. A late stop or a correction is carried to the first open day."),
    !statement.is_closed && may("admin") && (isOver ? action("Close this period", close, question) : h("p.quiet", "This period can be closed once it is over.")));
}
