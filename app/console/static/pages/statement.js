// A statement as a sheet to read and print: all of its lines, or one line with its sessions.

import { all, path, query } from "../api.js";
import { card, facts, h, link, table } from "../dom.js";
import { day, money, number, perKwh, when } from "../format.js";

export const BY = { driver: "Driver", vehicle: "Vehicle", department: "Department" };

const AT_COST = "At cost, a session pays for its energy at the prices of its hours, and shares the demand charge in proportion to its energy.";
const OWN_DEMAND = "The demand charge that the site would have had with no charging is not shared out.";

// `view` has any of from, to, by and id. With `nobody` it is the line that has no id, and with `each` every line on a sheet of its own.
export const statementLink = (base, view) => `#${base}/statements${path`/${query(view).slice(1)}`}`;

export const nameOf = (line, by) => line.name ?? `No ${by}`;
const exactKwh = (value) => `${number(value, 4, 3)}\u00a0kWh`;
const some = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const periodOf = ({ from, to }) => `${day(from)} to ${day(Date.parse(to) - 1)}`;

function withTotal(columns, items, total, whenEmpty) {
  const drawn = table(columns, items.length ? [...items, total] : [], whenEmpty);
  drawn.querySelector("tbody tr:last-child")?.classList.add("total");
  return drawn;
}

function remarks(statement, sums) {
  return [
    sums.doubtful_sessions > 0 && `The meter is in doubt for ${some(sums.doubtful_sessions, "session")}, counted as ${exactKwh(sums.doubtful_kwh)}. An operator can correct that.`,
    sums.carried_amount !== 0 && `${money(sums.carried_amount, statement.currency)} of the amount is carried from a period that was already closed.`,
    sums.exported_kwh !== 0 && `A fixed price is not charged on the ${exactKwh(sums.exported_kwh)} that was given back.`,
    ...statement.notes,
  ];
}

const unpriced = (sums) => sums.unpriced_sessions > 0 && `The site had no energy price for ${some(sums.unpriced_sessions, "session")}, so the cost leaves that energy out.`;
const listed = (sentences) => h("ul.quiet", sentences.filter(Boolean).map((each) => h("li", each)));
const heading = (statement) => [["Site", statement.site], ["Period", periodOf(statement)], ["State", statement.is_closed ? "Closed" : "Open, so it can still change"]];

export function sheetOfAll(statement, linkTo) {
  const { by, total, currency } = statement, amount = (name) => (each) => money(each[name], currency);
  const columns = [
    [BY[by], (each) => (each === total ? "Total" : link(linkTo(each), nameOf(each, by)))],
    by === "driver" && statement.items.some((each) => each.department) && ["Department", (each) => (each === total ? "" : each.department)],
    ["#Sessions", (each) => number(each.sessions, 0)],
    ["#Energy", (each) => h("span", each.doubtful_sessions > 0 && each !== total && h("span.mark.doubtful", "Doubtful"), " ", exactKwh(each.energy_kwh))],
    total.demand_cost !== 0 && ["#Demand share", amount("demand_cost")],
    ["#Cost to the site", amount("cost")],
    ["#Amount", (each) => h("strong", amount("amount")(each))],
  ].filter(Boolean);
  const demand = total.demand_cost !== 0 && `The cost includes the demand charge, shared in proportion to energy. ${OWN_DEMAND}`;
  return card(`Charging by ${by}`, facts(heading(statement)), withTotal(columns, statement.items, total, "No session ended in this period."),
    listed([demand, unpriced(total), ...remarks(statement, total)]));
}

export async function sheetOfOne(statement, line, wanted) {
  const { by, currency } = statement, items = await all("/statements/sessions", { ...wanted, id: line.id });
  const amount = (name) => (each) => money(each[name], currency), isAtCost = items.some((each) => each.price_per_kwh == null);
  const cell = (draw) => (each) => (each === line ? "" : draw(each));
  const marks = (each) => [each.is_carried && h("span.mark", "Carried"), " ", each.is_doubtful && h("span.mark.doubtful", "Doubtful"), " "];
  const columns = [
    ["Started", (each) => (each === line ? "Total" : each.session ? when(each.started_at) : "The site's own demand")],
    ["Ended", cell((each) => when(each.ended_at))],
    ["Charger", cell((each) => each.charger)],
    by !== "driver" && items.some((each) => each.driver) && ["Driver", cell((each) => each.driver_name ?? each.driver)],
    ["#Energy", (each) => h("span", marks(each), exactKwh(each.energy_kwh))],
    items.some((each) => each.price_per_kwh != null) && [`#Price (${perKwh(currency)})`, cell((each) => (each.price_per_kwh == null ? "At cost" : number(each.price_per_kwh, 6, 2)))],
    isAtCost && ["#Energy cost", amount("energy_cost")],
    isAtCost && ["#Demand share", amount("demand_cost")],
    ["#Amount", amount("amount")],
  ].filter(Boolean);
  const doubts = items.filter((each) => each.notes).map((each) => `${when(each.started_at)}: ${each.notes}`);
  const sheet = card(`Charging statement: ${nameOf(line, by)}`,
    facts([["Department", line.department], ...heading(statement), ["To pay", h("strong.due", amount("amount")(line))]]),
    withTotal(columns, items, line, "No session ended in this period."),
    listed([isAtCost && AT_COST, isAtCost && unpriced(line), ...remarks(statement, line), ...doubts,
      items.length > 1 && "A session counts in the period in which it ends. Fractions of a cent pass from one session to the next."]));
  sheet.classList.add("sheet");
  return sheet;
}
