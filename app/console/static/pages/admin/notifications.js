// Notifications, which tell people of alerts by mail and chat.

import { all, get, path, schemas, send } from "../../api.js";
import { card, fill, fold, h, link, table } from "../../dom.js";
import { words } from "../../format.js";
import { action, field, fields, form, grid, nameField, values } from "../../forms.js";
import { passwordField } from "../sign-in.js";
import { kindChoice, kindName, siteChoice, sitesText } from "./choices.js";
import { checkIsNew, deliveries } from "./listing.js";

const TEXT = { type: "string" };
const USUAL_KINDS = "Every alert and fault";
const SECURITY = [["starttls", "STARTTLS (port 587)"], ["ssl", "TLS (port 465)"], ["insecure", "None (port 25)"]];

const goesTo = ({ service, destination }) => (service === destination ? service : `${words(service)}: ${destination}`);

function mail() {
  const to = field("to", TEXT, "", { label: "Send to", required: true, hint: "Mail addresses, with commas between them." });
  const from = field("from", TEXT, "", { label: "Send from", type: "email", required: true });
  const server = field("server", TEXT, "", { label: "Mail server", required: true, hint: "Such as smtp.example.com. Add :2525 for another port." });
  const mode = field("mode", TEXT, "starttls", { label: "Encryption", options: SECURITY });
  const user = field("user", TEXT, "", { label: "User at the server" }), password = passwordField("pass", "Password at the server", { autocomplete: "new-password" });
  function url() {
    if (!/^([\w.-]+)(:\d+)?$/.test(server.read())) throw new Error("Mail server: give only its name, such as smtp.example.com.");
    const login = user.read() ? `${[user, password].map((each) => encodeURIComponent(each.read() ?? "")).join(":")}@` : "";
    const asked = [to, from, mode].map((each) => `${each.name}=${encodeURIComponent(each.read())}`);
    // Left to itself, Apprise would choose the server for some well-known domains.
    return `mailto://${login}${server.read()}?${asked.join("&")}&smtp=${server.read().split(":")[0]}`;
  }
  return { fields: [to, from, server, mode, user, password], url };
}

function chat() {
  const hint = "The address of an incoming webhook of Slack, Teams, Google Chat or Discord; or mmosts://host/token, tgram://token/chat or ntfys://host/topic.";
  const url = field("url", TEXT, "", { label: "Address", required: true, hint });
  return { fields: [url], url: url.read };
}

// The stored URL holds secrets and cannot be read back, so it is either kept or given anew.
function destination(stored) {
  const ways = { ...(stored && { keep: { fields: [], url: () => null } }), mail: mail(), chat: chat() };
  const titles = { keep: stored && goesTo(stored), mail: stored ? "Mail, set up anew" : "Mail", chat: stored ? "Chat, set up anew" : "Chat" };
  const way = field("way", TEXT, stored ? "keep" : "mail", { label: "Send by", options: Object.keys(ways).map((each) => [each, titles[each]]) });
  const holder = h("div"), draw = () => fill(holder, grid(ways[way.read()].fields));
  way.input.addEventListener("change", draw);
  draw();
  return { way, element: holder, read: () => ways[way.read()].url() };
}

async function details(stored, sites) {
  const { NotificationBody } = await schemas(), to = destination(stored);
  const kinds = kindChoice(NotificationBody.properties.kinds, USUAL_KINDS, stored?.kinds), where = siteChoice(sites, stored?.sites);
  const pace = fields(NotificationBody, stored, { gather_seconds: { label: "Gather for (s)" }, quiet_minutes: { label: "Quiet time (min)" } });
  const switches = fields(NotificationBody, stored, { for_drivers: { label: "Also mail drivers who ask" }, ...(stored && { enabled: { label: "Switched on", hint: "" } }) });
  return {
    way: to.way,
    element: [to.element, kinds.element, where.element, grid(switches), grid(pace)],
    read: () => ({ url: to.read(), kinds: kinds.read(), sites: where.read(), ...values([...pace, ...switches]) }),
  };
}

export async function notificationsPage({ sites }) {
  const [listed, chosen] = await Promise.all([all("/notifications"), details(null, sites)]);
  const id = nameField("Name", "Such as night-shift.");
  async function add() {
    const route = path`/notifications/${id.read()}`;
    await checkIsNew(route, id.read());
    await send("PUT", route, chosen.read());
    location.hash = `#/admin${route}`;
  }
  return [
    h("h1", "Notifications"),
    h("p.quiet", "A notification tells people of alerts by mail or chat. A burst becomes one message, and an alert that comes and goes is told once."),
    fold("Add a notification", !listed.length, form([grid([id, chosen.way]), chosen.element], "Add the notification", add)),
    card(null, table([
      ["Name", (each) => link(path`#/admin/notifications/${each.id}`, each.id)],
      ["Goes to", goesTo],
      ["Events", (each) => each.kinds?.map(kindName).join("; ") ?? USUAL_KINDS],
      ["Sites", (each) => sitesText(each.sites)],
      ["State", (each) => (each.enabled ? "On" : "Off")],
    ], listed, "Nobody is told of alerts yet.")),
  ];
}

export async function notificationPage({ sites, item, signal }) {
  const route = path`/notifications/${item}`, stored = await get(route), chosen = await details(stored, sites), summary = h("p", goesTo(stored));
  const sent = await deliveries(route, signal, (each) => each.created_at, (each) => each.title);
  const test = async () => (await send("POST", `${route}/test`), sent.show());
  const remove = async () => (await send("DELETE", route), void (location.hash = "#/admin/notifications"));
  const save = async () => (fill(summary, goesTo(await send("PUT", route, chosen.read()))), "Saved.");
  return [
    h("h1", `Notification ${item}`),
    card(null, summary, h("div.actions", action("Send a test", test), action("Delete", remove, `Delete ${item}?`))),
    sent.element,
    card("Settings", form([grid([chosen.way]), chosen.element], "Save", save)),
  ];
}
