// The cars that have been sent to a connector, or wait for one.

import { may, send } from "../api.js";
import { table } from "../dom.js";
import { clock, number, when, words } from "../format.js";
import { action } from "../forms.js";

function standing(each) {
  if (each.status === "held") return `${each.reserved ? "Reserved" : "Kept"} until ${clock(each.held_until)}`;
  return `Number ${each.position}, ${each.ready_at ? `free at about ${clock(each.ready_at)}` : "no time known"}`;
}

export const queue = (base, allocations) => table([
  ["Who", (each) => each.name ?? each.request.id_tag],
  ["State", standing],
  ["Connector", (each) => each.charger && `${each.charger} / ${each.connector}`],
  ["Wants", ({ request }) => `${words(request.kind)}, ${number(request.soc_percent, 0)}% to ${number(request.target_soc_percent, 0)}%`],
  ["Leaves", (each) => when(each.request.departure)],
  ["Charging", (each) => (each.scheduled == null ? null : each.scheduled ? "Scheduled" : "Flat out")],
  may("operator") && ["Change", (each) => action("Cancel", () => send("DELETE", `${base}/allocations/${each.id}`), "Take this car out of the queue?")],
].filter(Boolean), allocations.toReversed());
