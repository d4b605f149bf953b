// The list of sites, a new site, and the words that other pages share for a site's settings.

import { create, may, me, path, schemas } from "../api.js";
import { card, h, link, table } from "../dom.js";
import { kw } from "../format.js";
import { fields, form, grid, nameField, values } from "../forms.js";

const BUILT_IN = [
  ["otcsa", "otcsa: lowest bill, then earliest"],
  ["lookahead", "lookahead: expects more cars"],
  ["cost-fairness", "cost-fairness: bill against fairness"],
  ["tracking", "tracking: follows a setpoint"],
  ["pareto", "pareto: several aims at once"],
  ["asap", "asap: flat out, first come"],
  ["least-laxity", "least-laxity: flat out, most urgent first"],
  ["even", "even: a constant rate"],
  ["fsc1", "fsc1: lowest bill, no predicted peak"],
  ["fsc2", "fsc2: lowest bill alone"],
];
// As [name, text]. The API lists those of installed packages. A site keeps its own in the list even once that has gone.
export function strategies(described, chosen) {
  const names = described.SiteBody.properties.strategy.examples;
  const installed = names.filter((name) => !BUILT_IN.some(([each]) => each === name)).map((name) => [name, `${name}: from an installed package`]);
  return [...BUILT_IN, ...installed, ...(chosen && !names.includes(chosen) ? [[chosen, `${chosen}: not among those installed`]] : [])];
}
export const ACCESS = [["tokens", "Cars with an accepted tag"], ["free", "Any car, with no tag"]];
export const USAGE = {
  usage: {
    label: "Kind of site", options: [["workplace", "Workplace"], ["depot", "Depot"], ["residential", "Homes"], ["public", "Public"]], unset: "Not given",
    hint: "Until it has a history, its cars are taken to be like those of such sites.",
  },
};
export const SUPPLY = {
  timezone: { label: "Time zone", list: "zones" },
  capacity_kw: { hint: "The most that the site may take." },
  voltage: { label: "Voltage (V)", hint: "Line to neutral: 230 in most of Europe, 120 in North America." },
  phases: {},
};
export const zones = () => h("datalist", { id: "zones" }, Intl.supportedValuesOf("timeZone").map((value) => h("option", { value })));

export function sitesPage({ sites }) {
  const columns = [
    ["Site", (each) => link(path`#/sites/${each.id}/`, each.id)],
    ["#Capacity", (each) => kw(each.capacity_kw)],
    ["Strategy", (each) => each.strategy],
    ["Time zone", (each) => each.timezone],
  ];
  const add = may("admin") && !me.sites && h("a.button.main", { href: "#/new-site" }, "New site");
  return [h("div.line", h("h1", "Sites"), h("span.gap"), add), card(null, table(columns, sites, "No sites yet. An admin can add one."))];
}

export async function newSitePage({ sites }) {
  const name = nameField("Name", "Short, such as depot.");
  const supply = fields((await schemas()).SiteBody, { timezone: Intl.DateTimeFormat().resolvedOptions().timeZone, voltage: 230, phases: 3 }, { ...SUPPLY, ...USAGE });
  async function save() {
    await create(path`/sites/${name.read()}`, values(supply));
    location.assign(path`#/sites/${name.read()}/start`);
  }
  const welcome = !sites.length && h("p.lead", "Welcome. A few steps lead from here to a charging car, and the first is to describe your site.");
  return [h("h1", "New site"), welcome, card(null, h("p", "A site is one grid connection. Its chargers, tokens and prices come next."), zones(), form(grid([name, ...supply]), "Create the site", save))];
}
