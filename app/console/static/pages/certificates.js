// The certificates that a charger connects with, and revoking one.

import { all, may, path, send } from "../api.js";
import { fill, h, table } from "../dom.js";
import { day, when } from "../format.js";
import { action, field, form, grid } from "../forms.js";

const WARNING = "Revoke this certificate? A charger that uses it is cut off until it has another.";

function stateOf({ revoked_by, reason, in_use }) {
  if (!revoked_by) return in_use ? h("span.dot.on", "In use") : "Not in use";
  return h("span.dot.off", revoked_by === "ca" ? "Revoked by its CA" : "Revoked", reason && `: ${reason}`);
}

// Gives the content, and a function that draws it again.
export function certificates(route) {
  const list = h("div"), revocation = (serial) => `${route}${path`/certificates/${serial}/revocation`}`;
  const change = (method, serial, body) => send(method, revocation(serial), body).then(draw);
  const columns = [
    ["Serial number", (each) => h("code", each.serial)],
    ["State", stateOf],
    ["Issuer", (each) => each.issuer],
    ["Expires", (each) => day(each.expires_at)],
    ["Last connected", (each) => when(each.connected_at)],
    may("admin") && ["Change", ({ serial, revoked_by }) => revoked_by !== "ca" &&
      (revoked_by ? action("Reinstate", () => change("DELETE", serial)) : action("Revoke", () => change("PUT", serial), WARNING))],
  ].filter(Boolean);
  async function draw() {
    fill(list, table(columns, await all(`${route}/certificates`), "It has not connected with a certificate."));
  }
  const serial = field("serial", { type: "string" }, "", { label: "Serial number", required: true, hint: "In hex, as its CA gives it." });
  const reason = field("reason", { type: "string" }, "");
  const byNumber = form(grid([serial, reason]), "Revoke it", async () => (await change("PUT", serial.read(), { reason: reason.read() }), "Revoked."));
  return [[list, may("admin") && h("details", h("summary", "Revoke one by its serial number"), byNumber)], draw];
}
