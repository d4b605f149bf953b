// Charts. They are drawn for the width that they have, so that their text stays readable on a phone.

import { fill, h } from "./dom.js";
import { clock, number, toLocal, weekday } from "./format.js";

const HOUR = 3_600_000, LEFT = 44, RIGHT = 10, TOP = 22, BOTTOM = 22;

const COLOURS = ["#3b78b5", "#e58a3a", "#3f9e6e", "#9a6fbe", "#d9b43a", "#54b9c9", "#d4708f", "#8a6a52", "#9cc45a", "#4a64a8", "#b3b9e8"];

export const colour = (number) => COLOURS[number % COLOURS.length];

// Levels that each hold until the next, as the corners of a line between two times.
export function stepped(levels, from, to, value = "value") {
  const points = [];
  levels.forEach((level, at) => {
    const start = Math.max(from, Date.parse(level.start)), end = Math.min(to, levels[at + 1] ? Date.parse(levels[at + 1].start) : to);
    if (end > start) points.push([start, level[value]], [end, level[value]]);
  });
  return points;
}

function valueTicks(low, high) {
  const rough = (high - low || 1) / 3.5, power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((each) => each * power).find((each) => each >= rough), ticks = [];
  for (let at = Math.floor(low / step + 1e-9); ticks.length < 2 || ticks.at(-1) < high - 1e-9; at++) ticks.push(at * step);
  return ticks;
}

function timeTicks(from, to, width) {
  const room = clock(0).length > 5 ? 72 : 58;
  const every = [1 / 60, 1 / 12, 0.25, 0.5, 1, 2, 3, 6, 12].find((hours) => ((to - from) / HOUR / hours) * room < width) ?? 24, ticks = [];
  const stride = to - from > 40 * 24 * HOUR ? HOUR : HOUR * Math.min(every, 0.25);
  for (let time = Math.ceil(from / stride) * stride; time <= to && ticks.length < 2000; time += stride) {
    const [hour, minute] = toLocal(time).slice(-5).split(":").map(Number);
    if ((hour * 60 + minute) % Math.round(every * 60) === 0) ticks.push([time, hour || minute ? clock(time) : weekday(time)]);
  }
  return ticks.filter((_, at) => at % Math.ceil((ticks.length * room) / width) === 0);
}

// Each series has points as [time, value] and a kind. One with a `base` is an area down to that, and the others lines.
export function chart({ label, unit, from, to, series, height = 220 }) {
  const holder = h("div.chart", { style: { height: `${height}px` } });
  const all = series.flatMap((each) => each.points.map((point) => point[1]));
  const ticks = valueTicks(all.reduce((a, b) => Math.min(a, b), 0), all.reduce((a, b) => Math.max(a, b), 0));
  function draw(width) {
    const x = (time) => (LEFT + ((time - from) / (to - from)) * (width - LEFT - RIGHT)).toFixed(1);
    const y = (value) => (height - BOTTOM - ((value - ticks[0]) / (ticks.at(-1) - ticks[0])) * (height - TOP - BOTTOM)).toFixed(1);
    const trace = (points) => points.map(([time, value], at) => `${at ? "L" : "M"}${x(time)} ${y(value)}`).join("");
    const shape = ({ points, base, kind, name, paint }) =>
      h(`path.${kind}`, { d: base ? `${trace([...points, ...base.toReversed()])}Z` : trace(points), fill: paint }, name && h("title", name));
    fill(holder, h("svg", { width, height, role: "img", "aria-label": label },
      h("text", { x: 0, y: 11 }, unit),
      ticks.map((value) => [
        h("line.rule", { x1: LEFT, x2: width - RIGHT, y1: y(value), y2: y(value) }),
        h("text", { x: LEFT - 6, y: +y(value) + 4, "text-anchor": "end" }, number(value, 3, 0)),
      ]),
      timeTicks(from, to, width - LEFT).map(([time, text]) =>
        h("text", { x: Math.min(x(time), width - 26), y: height - 5, "text-anchor": "middle" }, text)),
      series.filter((each) => each.points.length).map(shape)));
  }
  return drawn(holder, draw);
}

export const area = (points, more) => ({ points, base: points.length ? [[points[0][0], 0], [points.at(-1)[0], 0]] : [], ...more });

export const legend = (entries) =>
  h("ul.legend", entries.filter(Boolean).map(([kind, text, paint]) => h("li", h(`i.${kind}`, { style: paint ? { background: paint } : {} }), text)));

export function priceChart(levels, from, to, unit, height = 150) {
  const series = [area(stepped(levels, from, to), { kind: "price-area" }), { points: stepped(levels, from, to), kind: "price" }];
  return chart({ label: "The price over time", unit, from, to, series, height });
}

// Each point has an x, a y, a name and a kind, and may have something to do when it is picked.
export function scatter({ across, up, points, height = 240 }) {
  const holder = h("div.chart", { style: { height: `${height}px` } }), left = LEFT + 14, bottom = BOTTOM + 18;
  const [xs, ys] = ["x", "y"].map((axis) => valueTicks(Math.min(...points.map((each) => each[axis])), Math.max(...points.map((each) => each[axis]))));
  function draw(width) {
    const x = (value) => left + ((value - xs[0]) / (xs.at(-1) - xs[0])) * (width - left - 2 * RIGHT);
    const y = (value) => height - bottom - ((value - ys[0]) / (ys.at(-1) - ys[0])) * (height - TOP - bottom);
    const dot = ({ pick, kind, name, ...at }) => h(`circle.point.${kind}`, {
      cx: x(at.x), cy: y(at.y), r: kind ? 7 : 5,
      ...(pick && { role: "button", tabindex: 0, "aria-label": name, onclick: pick, onkeydown: (event) => event.key === "Enter" && pick() }),
    }, h("title", name));
    fill(holder, h("svg", { width, height, role: "group", "aria-label": `${up} against ${across}` },
      h("text", { x: 0, y: 11 }, up),
      h("text", { x: width, y: height - 3, "text-anchor": "end" }, across),
      ys.map((value) => [
        h("line.rule", { x1: left, x2: width - RIGHT, y1: y(value), y2: y(value) }),
        h("text", { x: left - 10, y: y(value) + 4, "text-anchor": "end" }, number(value, 3, 0)),
      ]),
      xs.map((value) => h("text", { x: x(value), y: height - bottom + 19, "text-anchor": "middle" }, number(value, 3, 0))),
      points.toSorted((a, b) => Boolean(a.kind) - Boolean(b.kind)).map(dot)));
  }
  return drawn(holder, draw);
}

function drawn(holder, draw) {
  // The first call can come before its page is shown.
  new ResizeObserver(([{ contentRect }], observer) => {
    if (holder.isConnected) draw(contentRect.width);
    else if (holder.firstChild) observer.disconnect();
  }).observe(holder);
  return holder;
}
