// The QR codes to print and stick on the connectors.

import { get, may, path, send } from "../api.js";
import { empty, h, link, note } from "../dom.js";
import { action } from "../forms.js";
import { isLocal } from "./chargers.js";

export async function codesPage({ site, base, reload }) {
  const { items } = await get(`${base}/driver-codes`);
  const renew = (code) => async () => (await send("POST", path`/chargers/${code.charger}/connectors/${code.connector}/driver-code`), reload());
  const sticker = (code) => h("div.card.sticker",
    h("strong", code.charger ? `${code.charger} / ${code.connector}` : site.id),
    h("img", { src: code.qr, alt: code.charger ? `QR code for ${code.charger}, connector ${code.connector}` : "QR code for the site" }),
    h("span", code.charger ? "Plug in, then scan to say when you leave." : "Scan to find a connector."),
    h("div.actions", link(new URL(code.url).pathname, "Open"), code.charger && may("admin") && action("Replace", renew(code), "The printed code will stop working. Replace it?")));
  return [
    h("div.line", h("h1", "QR codes"), h("span.gap"), items.length > 0 && h("button.main", { onclick: () => print() }, "Print")),
    site.driver_access === "off" && note("warn", "The driver page is off. Turn it on under Settings."),
    items.length > 0 && isLocal() && note("warn", "These lead to this machine's own address, which a phone cannot reach. Set CHARGELOOM_PUBLIC_URL before you print them."),
    items.length ? h("div.stickers", items.map(sticker)) : empty("Each connector gets a code. ", link(`#${base}/chargers`, "Add a charger"), " first."),
  ];
}
