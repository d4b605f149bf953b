// What the administration's pages share: forms that add by name, secrets that are shown once, and deliveries.

import { get, getOrNull } from "../../api.js";
import { card, fill, h, note, table } from "../../dom.js";
import { when, words } from "../../format.js";

// A PUT would replace whatever has the name.
export async function checkIsNew(route, name) {
  if (await getOrNull(route)) throw new Error(`There is already one called ${name}. Change that one, or choose another name.`);
}

export const shownOnce = (what, secret) => note("good", `Copy this ${what} now, as it is not shown again: `, h("code", secret));

const outcome = (each) => (each.status === "pending" && each.attempts && each.last_error ? `Trying again ${when(each.next_at)}` : words(each.status));

// The latest deliveries of a route. They are read again each second while one is on its way, and else every five.
export async function deliveries(route, signal, time, what) {
  const list = h("div");
  let timer, latest = 0;
  async function show() {
    clearTimeout(timer);
    if (signal.aborted) return;
    const turn = ++latest;
    let isBusy = false;
    try {
      const { items } = await get(`${route}/deliveries`, { limit: 20 });
      isBusy = items.some((each) => each.status === "pending" && !each.last_error);
      const columns = [["When", (each) => when(time(each))], ["What", what], ["Outcome", (each) => [outcome(each), each.last_error].filter(Boolean).join(": ")]];
      if (turn === latest) fill(list, table(columns, items, "Nothing has been sent yet."));
    } catch (error) {
      fill(list, note("bad", error.message));
    }
    if (turn === latest) timer = setTimeout(show, isBusy ? 1000 : 5000);
  }
  await show();
  return { element: card("Latest deliveries", list), show };
}
