// Webhooks, which send events to programs.

import { all, get, path, schemas, send } from "../../api.js";
import { card, fill, fold, h, link, table } from "../../dom.js";
import { action, fields, form, grid, nameField, values } from "../../forms.js";
import { kindChoice, kindName, siteChoice, sitesText } from "./choices.js";
import { checkIsNew, deliveries, shownOnce } from "./listing.js";

const EVERY_KIND = "Every event";

async function details(webhook, sites) {
  const { WebhookBody } = await schemas();
  const plain = fields(WebhookBody, webhook, { url: { label: "URL", type: "url" }, ...(webhook && { enabled: { label: "Switched on", hint: "" } }) });
  const kinds = kindChoice(WebhookBody.properties.kinds, EVERY_KIND, webhook?.kinds), where = siteChoice(sites, webhook?.sites);
  return { fields: plain, choices: [kinds.element, where.element], read: () => ({ ...values(plain), kinds: kinds.read(), sites: where.read() }) };
}

export async function webhooksPage({ sites }) {
  const list = h("div"), id = nameField("Name"), chosen = await details(null, sites);
  const show = async () => fill(list, table([
    ["Name", (each) => link(path`#/admin/webhooks/${each.id}`, each.id)],
    ["URL", (each) => each.url],
    ["Events", (each) => each.kinds?.map(kindName).join("; ") ?? EVERY_KIND],
    ["Sites", (each) => sitesText(each.sites)],
    ["State", (each) => (each.enabled ? "On" : "Off")],
  ], await all("/webhooks"), "No webhooks."));
  async function add() {
    const route = path`/webhooks/${id.read()}`;
    await checkIsNew(route, id.read());
    const { secret } = await send("PUT", route, chosen.read());
    await show();
    return shownOnce("signing secret", secret);
  }
  await show();
  return [
    h("h1", "Webhooks"),
    h("p.quiet", "A webhook sends each event to a program, as signed JSON. To tell people, use ", link("#/admin/notifications", "a notification"), "."),
    fold("Add a webhook", false, form([grid([id, ...chosen.fields]), chosen.choices], "Add the webhook", add)),
    card(null, list),
  ];
}

export async function webhookPage({ sites, item, signal }) {
  const route = path`/webhooks/${item}`, chosen = await details(await get(route), sites);
  const sent = await deliveries(route, signal, (each) => each.event.at, (each) => kindName(each.event.kind));
  const post = (what) => async () => (await send("POST", `${route}/${what}`), sent.show());
  const renew = async () => shownOnce("signing secret", (await send("POST", `${route}/secret`)).secret);
  const remove = async () => (await send("DELETE", route), void (location.hash = "#/admin/webhooks"));
  return [
    h("h1", `Webhook ${item}`),
    card(null, h("div.actions",
      action("Send a test", post("test")), action("Try the undelivered again", post("retry")),
      action("Make a new secret", renew, "Make a new secret? The receiver must be given it."), action("Delete", remove, `Delete ${item}?`))),
    sent.element,
    card("Settings", form([grid(chosen.fields), chosen.choices], "Save", async () => (await send("PUT", route, chosen.read()), "Saved."))),
  ];
}
