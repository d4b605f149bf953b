// A site's chargers, and adding or approving one.

import { all, live, may, me, path, schemas, send } from "../api.js";
import { card, facts, fill, fold, h, link, note, table } from "../dom.js";
import { protocol, when } from "../format.js";
import { action, field, fields, form, grid, rows, values } from "../forms.js";
import { ACCESS } from "./sites.js";

const ROTATIONS = ["L1", "L2", "L3", "L1L2", "L1L3", "L2L1", "L2L3", "L3L1", "L3L2", "L1L2L3", "L2L3L1", "L3L1L2", "L1L3L2", "L2L1L3", "L3L2L1"];
const PROFILES = [[1, "1: password"], [2, "2: password over TLS"], [3, "3: client certificate"]];

export const isLocal = () => ["127.0.0.1", "localhost", "[::1]"].includes(new URL(me.origin).hostname);
export const addressOf = (name) => `${me.origin.replace("http", "ws")}${path`/ocpp/${name}`}`;
export const presence = (charger) => h(`span.dot.${charger.online ? "on" : "off"}`, charger.online ? "Online" : charger.last_seen_at ? "Offline" : "Never connected");

export async function chargersPage(context) {
  const { site, base } = context, list = h("div"), waiting = h("div");
  const adding = may("admin") && (await chargerForm(context, null)), folded = adding && fold("Add a charger", false, adding);
  const columns = [
    ["Charger", (each) => link(`#${base}${path`/chargers/${each.id}`}`, each.id)],
    ["State", presence],
    ["Model", (each) => [each.details.vendor, each.details.model].filter(Boolean).join(" ") || null],
    ["Speaks", (each) => protocol(each.protocol)],
    ["#Connectors", (each) => each.connectors.length],
    ["Circuit", (each) => each.circuit ?? "supply"],
  ];
  function approve(name) {
    folded.open = true;
    Object.assign(adding.querySelector("input"), { value: name }).focus();
  }
  const strangers = [
    ["Name", (each) => each.id],
    ["From", (each) => each.address],
    ["Last tried", (each) => when(each.last_seen_at)],
    ["Decision", (each) => h("div.actions", h("button", { onclick: () => approve(each.id) }, "Approve…"),
      action("Dismiss", async () => (await send("DELETE", path`/unknown-chargers/${each.id}`), draw())))],
  ];
  async function draw() {
    const [chargers, unknown] = await Promise.all([all("/chargers", { site: site.id }), may("admin") && !me.sites ? all("/unknown-chargers") : []]);
    if (folded && !chargers.length && !list.firstChild) folded.open = true;
    fill(list, table(columns, chargers, "No chargers yet."));
    fill(waiting, unknown.length > 0 && card("Trying to connect", h("p.quiet", "These are not registered. Approve only those that you know."), table(strangers, unknown)));
  }
  await live(context, draw);
  return [h("h1", "Chargers"), waiting, folded, card(null, list)];
}

const newPassword = () => Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, "0")).join("");

// For a new charger if given null.
export async function chargerForm({ site, base }, charger) {
  const [described, circuits] = await Promise.all([schemas(), all(`${base}/circuits`)]);
  const name = field("id", { type: "string" }, "", { label: "Name", required: true, hint: "The identity that the charger sends." });
  const wiring = fields(described.ChargerBody, charger ?? { password: newPassword(), security_profile: 1 }, {
    password: { type: "text", hint: charger ? "Leave it empty to keep the present one." : "Type this into the charger, or replace it with the one that it has." },
    security_profile: { options: PROFILES, hint: "", unset: "Unchanged" },
    circuit: { options: circuits.map((each) => [each.id, each.id]), unset: "The site's supply", hint: "" },
    max_amps: { label: "Shared limit (A)", hint: "Only if its connectors share one rating." },
    access: { label: "Who may charge", options: ACCESS, unset: "As on its site", hint: "" },
  });
  const connectors = rows("connector", charger?.connectors ?? [{}], (each, at) =>
    fields(described.ConnectorBody, each.id ? { ...each, rotation: each.rotation?.join("") ?? null } : { id: at + 1, max_amps: 32, phases: site.phases === 3 ? 3 : 1 }, {
      id: { label: "Number", hint: "" }, max_amps: { label: "Rating (A)", hint: "" }, phases: {},
      rotation: { options: ROTATIONS.map((lines) => [lines, lines.match(/L\d/g).join(" ")]), label: "Wired to", unset: "Unknown", hint: "" },
      kind: { options: [["ac", "AC"], ["dc", "DC"]] }, max_kw: { label: "Or rating (kW)", hint: "" }, min_amps: {},
      max_discharge_kw: { label: "Discharge (kW)", hint: "" }, line_to_line: { hint: "" },
    }));
  const overrides = fields(described.Overrides, charger?.overrides);
  async function save() {
    const id = charger?.id ?? name.read(), body = { site: site.id, ...values(wiring), connectors: connectors.read(), overrides: values(overrides) };
    if (!charger && (await all("/chargers")).some((each) => each.id === id)) throw new Error(`There is a charger called ${id} already.`);
    await send("PUT", path`/chargers/${id}`, body);
    if (charger) return "Saved.";
    wiring[0].input.value = newPassword();
    return h("div.note.good", { role: "status" }, h("p", "Added. Enter these in the charger's own settings. The password is not shown again."),
      facts([["URL", h("code", addressOf(id))], ["User", h("code", id)], ["Password", body.password && h("code", body.password)]]),
      h("small", "A charger that adds its name to the URL itself needs the URL without it."),
      isLocal() && note("warn", "A charger elsewhere cannot reach this address. Start the server with --host 0.0.0.0, and use this machine's address."));
  }
  const content = [grid(charger ? wiring : [name, ...wiring]), connectors.element, h("details", h("summary", "Overrides, for chargers that stray from the standard"), grid(overrides))];
  return form(content, charger ? "Save" : "Add the charger", save);
}
