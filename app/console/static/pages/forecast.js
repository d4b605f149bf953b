// The forecast of a load or a generator: the coming week of it, and uploading a file.

import { all, may, openapi, query, send } from "../api.js";
import { area, chart } from "../charts.js";
import { empty, fill, h, note } from "../dom.js";
import { kw, number, whenInFull } from "../format.js";
import { action, field, form, grid, values } from "../forms.js";

const WEEK = 7 * 86_400_000;

// `described` is the route's path in the API's description, and `now` gives the server's time.
export async function forecastOf(part, route, { described, hint, now }) {
  const shown = h("div"), parameters = (await openapi()).paths[described].put.parameters.filter((each) => each.in === "query");
  async function draw() {
    const from = now(), to = from + WEEK, spans = await all(`${route}/forecast`, { from: new Date(from).toISOString(), to: new Date(to).toISOString() });
    const points = spans.flatMap(({ start, end, power_kw }, at) => {
      const [left, right] = [Math.max(from, Date.parse(start)), Math.min(to, Date.parse(end))];
      return [spans[at - 1]?.end !== start && [left, 0], [left, power_kw], [right, power_kw], spans[at + 1]?.start !== end && [right, 0]].filter(Boolean);
    });
    const series = [area(points, { kind: "drawn" })];
    fill(shown, spans.length ? chart({ label: `The forecast for ${part.id}`, unit: "kW", from, to, series, height: 170 }) : empty("It has no forecast for the coming week."));
  }
  const file = field("file", {}, null, { type: "file", required: true, label: "Forecast file", hint });
  const options = parameters.map((each) => field(each.name, each.schema));
  async function upload() {
    const read = await send("PUT", `${route}/forecast${query(values(options))}`, file.read());
    await draw();
    const stored = `Stored ${number(read.count, 0)} values from ${whenInFull(read.start)} to ${whenInFull(read.end)}, between ${kw(read.lowest)} and ${kw(read.highest)}.`;
    return [note("good", stored), read.notes.map((each) => note("warn", each))];
  }
  const remove = action("Delete the forecast", async () => (await send("DELETE", `${route}/forecast`), draw()), `Delete the whole forecast for ${part.id}?`);
  await draw();
  return [
    h("h3", `The forecast for ${part.id}`), shown,
    may("operator") && form([grid([file]), h("details", h("summary", "If the file is not read rightly"), grid(options))], "Upload the forecast", upload, remove),
  ];
}
