// A site's chargers, and adding or approving one.

import { all, create, live, may, me, path, schemas, send } from "../api.js";
import { card, facts, fill, fold, h, link, note, table } from "../dom.js";
import { protocol, when, words } from "../format.js";
import { action, field, fields, form, grid, nameField, rows, values } from "../forms.js";
import { ACCESS } from "./sites.js";

const ROTATIONS = ["L1", "L2", "L3", "L1L2", "L1L3", "L2L1", "L2L3", "L3L1", "L3L2", "L1L2L3", "L2L3L1", "L3L1L2", "L1L3L2", "L2L1L3", "L3L2L1"];
const NEW_PASSWORD = "Type this into the charger, or replace it with the one that it has.";
const PROFILES = [[1, "1: password"], [2, "2: password over TLS"], [3, "3: client certificate"]];

export const isLocal = () => ["127.0.0.1", "localhost", "[::1]"].includes(new URL(me.origin).hostname);
export const addressOf = (name) => `${me.origin.replace("http", "ws")}${path`/ocpp/${name}`}`;
export const presence = (charger) =>
  h(`span.dot.${charger.online ? "on" : "off"}`, charger.online ? "Online" : charger.refusal ? "Refused" : charger.last_seen_at ? "Offline" : "Never connected");
export const refusalOf = ({ refusal }) => refusal && `${words(refusal.cause)}, from ${refusal.address} on ${when(refusal.at)}`;

export async function chargersPage(context) {
  const { site, base } = context, list = h("div"), refused = h("div");
  const adding = may("admin") && (await addingChargers(context)), folded = adding && fold("Add a charger", false, adding.form);
  const columns = [
    ["Charger", (each) => linkTo(base, each)],
    ["State", presence],
    ["Model", (each) => [each.details.vendor, each.details.model].filter(Boolean).join(" ") || null],
    ["Speaks", (each) => protocol(each.protocol)],
    ["#Connectors", (each) => each.connectors.length],
    ["Circuit", (each) => each.circuit ?? "supply"],
  ];
  await live(context, async () => {
    const [chargers] = await Promise.all([all("/chargers", { site: site.id }), adding && adding.draw()]);
    if (folded && !chargers.length && !list.firstChild) folded.open = true;
    fill(list, table(columns, chargers, "No chargers yet."));
    fill(refused, refusals(base, chargers));
  });
  return [h("h1", "Chargers"), refused, adding && adding.waiting, folded, card(null, list)];
}

const linkTo = (base, charger) => link(`#${base}${path`/chargers/${charger.id}`}`, charger.id);

export const refusals = (base, chargers) => chargers.filter((each) => each.refusal && !each.online).map((each) =>
  h("p.note.warn", linkTo(base, each), ` is being refused. ${refusalOf(each)}. Change its settings, in the charger or on its page here, so that they agree.`));

// The chargers that wait for approval, the form that adds one, and a function that brings the first up to date.
export async function addingChargers(context) {
  const waiting = h("div");
  let unknown = [];
  const form = await chargerForm(context, null, (name) => unknown.find((each) => each.id === name));
  function approve(name) {
    const input = Object.assign(form.querySelector("input"), { value: name });
    input.closest("details")?.setAttribute("open", "");
    input.dispatchEvent(new Event("input"));
    input.focus();
  }
  const columns = [
    ["Name", (each) => each.id],
    ["From", (each) => each.address],
    ["Last tried", (each) => when(each.last_seen_at)],
    ["Decision", (each) => h("div.actions", h("button", { onclick: () => approve(each.id) }, "Approve…"),
      action("Dismiss", async () => (await send("DELETE", path`/unknown-chargers/${each.id}`), draw())))],
  ];
  async function draw() {
    unknown = me.sites ? [] : await all("/unknown-chargers");
    fill(waiting, unknown.length > 0 && card("Trying to connect", h("p.quiet", "These are not registered. Approve only those whose name and address you know."), table(columns, unknown)));
  }
  return { waiting, form, draw };
}

const newPassword = () => Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, "0")).join("");

// For a new charger if given null. `stranger` finds the unknown charger of a name, if there is one.
export async function chargerForm({ site, base }, charger, stranger = () => null) {
  const [described, circuits] = await Promise.all([schemas(), all(`${base}/circuits`)]);
  const name = nameField("Name", "The identity that the charger sends.");
  const keep = field("keep_sent_password", { type: "boolean" }, false, { label: "Keep the password that it sends", hint: "Nothing needs changing in the charger." });
  const wiring = fields(described.ChargerBody, charger ?? { password: newPassword(), security_profile: 1 }, {
    password: { type: "text", hint: charger ? "Leave it empty to keep the present one." : NEW_PASSWORD },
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
  const [password] = wiring;
  let madeUp = password.input.value, hasOwn = false;
  // A charger that already sends a password is not given a new one, which somebody would have to go and type into it.
  function offerPassword() {
    const known = stranger(name.read());
    if (keep.element.hidden !== !known?.can_keep_password) keep.input.checked = Boolean(known?.can_keep_password);
    [keep.element.hidden, password.element.hidden, hasOwn] = [!known?.can_keep_password, keep.read(), Boolean(known?.sent_password)];
    if ([madeUp, ""].includes(password.input.value)) password.input.value = hasOwn ? "" : madeUp;
    password.element.querySelector("small").textContent = hasOwn ? "It sends one already. Type the one that it has." : NEW_PASSWORD;
  }
  if (!charger) for (const each of [name, keep]) each.input.addEventListener("input", offerPassword);
  keep.element.hidden = true;
  async function save() {
    const id = charger?.id ?? name.read(), body = { site: site.id, ...values(wiring), connectors: connectors.read(), overrides: values(overrides) };
    if (charger) return send("PUT", path`/chargers/${id}`, body).then(() => "Saved.");
    await create(path`/chargers/${id}`, keep.read() ? { ...body, password: null, keep_sent_password: true } : body);
    const isSetUp = keep.read() || hasOwn;
    [name.input.value, password.input.value] = ["", (madeUp = newPassword())];
    offerPassword();
    if (isSetUp) return "Approved. It gets in the next time that it tries.";
    return h("div.note.good", { role: "status" }, h("p", "Added. Enter these in the charger's own settings. The password is not shown again."),
      facts([["URL", h("code", addressOf(id))], ["User", h("code", id)], ["Password", body.password && h("code", body.password)]]),
      h("small", "A charger that adds its name to the URL itself needs the URL without it."),
      isLocal() && note("warn", "A charger elsewhere cannot reach this address. Start the server with --host 0.0.0.0, and use this machine's address."));
  }
  const content = [grid(charger ? wiring : [name, keep, ...wiring]), connectors.element, h("details", h("summary", "Overrides, for chargers that stray from the standard"), grid(overrides))];
  return form(content, charger ? "Save" : "Add the charger", save);
}
