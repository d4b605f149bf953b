// The tariff and uploaded prices. Each is shown as a chart before it is stored.

import { get, getOrNull, may, openapi, query, schemas, send } from "../api.js";
import { priceChart } from "../charts.js";
import { card, empty, facts, fold, h, note } from "../dom.js";
import { money, number, perKwh, whenInFull } from "../format.js";
import { action, field, fields, grid, previewed, rows, values } from "../forms.js";

const WEEK = 7 * 86_400_000;
const week = (levels, currency) => priceChart(levels, Date.parse(levels[0].start), Date.parse(levels[0].start) + WEEK, perKwh(currency), 190);

export async function pricesPage({ base, reload }) {
  const [timeline, tariff, api] = await Promise.all([get(`${base}/timeline`), getOrNull(`${base}/tariff`), openapi()]);
  const now = timeline.price_per_kwh.length ? week(timeline.price_per_kwh, timeline.currency) : empty("This site has no prices, so its cars are charged as early as they can be.");

  async function preview(body) {
    const { tariff: read, price_per_kwh } = await send("POST", `${base}/tariff/preview`, body);
    return [week(price_per_kwh, read.currency), about(read), action("Use this tariff", async () => (await send("PUT", `${base}/tariff`, read), reload()))];
  }
  const file = field("file", {}, null, { type: "file", accept: ".json", required: true, label: "Tariff file", hint: "Chargeloom's own JSON, or a tariff from the OpenEI Utility Rate Database." });
  return [
    h("h1", "Prices"),
    card("The coming week", now, tariff && about(tariff)),
    may("operator") && [
      fold(tariff ? "Edit the tariff" : "Enter a tariff", !tariff, tariffForm(await schemas(), tariff, preview)),
      fold("Upload a tariff", false, previewed(grid([file]), "Preview the file", () => preview(file.read()))),
      fold("Upload prices", false, pricesForm(base, api, timeline.currency, reload)),
    ],
  ];
}

const about = (tariff) => [
  facts([
    ["Tariff", tariff.name],
    ["Demand charge", `${money(tariff.demand_charge_per_kw, tariff.currency)} per kW of each ${tariff.billing_period}'s peak`],
    ["Time-of-use demand charges", tariff.demand_charges.length > 0 && tariff.demand_charges.map((each) => `${money(each.price_per_kw, tariff.currency)} per kW`).join(", ")],
  ]),
  tariff.not_modelled.map((part) => note("warn", `Not modelled: ${part}`)),
];

function tariffForm(described, tariff, preview) {
  const head = fields(described.Tariff, tariff ?? { demand_charge_per_kw: 0 }, {
    name: {}, currency: { hint: "Three letters, such as EUR." }, billing_period: {}, demand_charge_per_kw: { label: "Demand charge (per kW)" },
    export_price_per_kwh: { label: "Export price (per kWh)", hint: "" }, export_price_factor: {},
  });
  const rates = rows("rate", tariff?.rates ?? [{}], (rate) => fields(described.Rate, rate, {
    price_per_kwh: { label: "Price (per kWh)" }, from: {}, to: { hint: "" }, days: { hint: "Such as sat, sun" }, months: { hint: "Such as 6, 7, 8" },
  }));
  const read = () => ({ ...tariff, ...values(head), rates: rates.read() });
  return previewed([grid(head), h("p.quiet", "The first rate that matches applies. Let the last one cover all times."), rates.element], "Preview the tariff", () => preview(read()));
}

function pricesForm(base, api, currency, reload) {
  const file = field("file", {}, null, { type: "file", required: true, label: "Price file", hint: "CSV, xlsx or JSON. An ENTSO-E export works as it is." });
  const parameters = api.paths["/api/v1/sites/{site}/prices"].put.parameters.filter((each) => each.in === "query");
  const options = parameters.map((each) => field(each.name, each.schema, undefined, each.name === "adder_per_kwh" ? { label: "Adder (per kWh)" } : {}));
  const usual = options.filter((each) => ["adder_per_kwh", "tax_factor"].includes(each.name));
  async function preview() {
    const [chosen, asked] = [file.read(), query(values(options))], read = await send("POST", `${base}/prices/preview${asked}`, chosen);
    async function store() {
      const { notes } = await send("PUT", `${base}/prices${asked}`, chosen), more = notes.filter((each) => !read.notes.includes(each));
      return more.length ? note("warn", `Stored, but ${more.join("; ")}.`) : reload();
    }
    return [
      priceChart(read.price_per_kwh, Date.parse(read.price_per_kwh[0].start), Date.parse(read.end), perKwh(currency), 190),
      h("p", `${number(read.count, 0)} prices from ${whenInFull(read.start)} to ${whenInFull(read.end)}, `,
        `between ${number(read.lowest, 4, 2)} and ${number(read.highest, 4, 2)} ${perKwh(currency)}.`),
      read.notes.map((each) => note("warn", each)),
      action("Use these prices", store),
    ];
  }
  const rare = h("details", h("summary", "If the file is not read rightly"), grid(options.filter((each) => !usual.includes(each))));
  return previewed([h("p.quiet", "They take the place of the tariff's rates for the times that they cover."), grid([file, ...usual]), rare], "Preview the prices", preview);
}
