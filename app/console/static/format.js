// Numbers with their units, and times in the site's own zone, both as the browser's locale writes them.

import { CLOCK, LOCALE } from "./locale.js";

let zone = "UTC";
const formats = new Map();

export function useZone(name) {
  zone = name;
  formats.clear();
}

function parts(time, options, locale = LOCALE) {
  const key = locale + JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Intl.DateTimeFormat(locale, { timeZone: zone, ...options }));
  return formats.get(key).format(new Date(time));
}

export const clock = (time) => parts(time, CLOCK);
export const seconds = (time) => parts(time, { day: "numeric", month: "short", ...CLOCK, second: "2-digit" });
export const weekday = (time) => parts(time, { weekday: "short", day: "numeric" });
export const day = (time) => time && parts(time, { day: "numeric", month: "short", year: "numeric" });
export const when = (time) => time && `${parts(time, { weekday: "short", day: "numeric", month: "short" })}, ${clock(time)}`;
// For a date with no time, which is the same day in every zone.
export const calendarDay = (date) => parts(date, { day: "numeric", month: "short", year: "numeric", timeZone: "UTC" });
export const whenInFull = (time) => time && `${day(time)}, ${clock(time)}`;

// What the site's clock shows at an instant, as a datetime-local input has it.
export function toLocal(time) {
  const [date, month, year] = parts(time, { day: "2-digit", month: "2-digit", year: "numeric" }, "en-GB").split("/");
  return `${year}-${month}-${date}T${parts(time, { hour: "2-digit", minute: "2-digit", hourCycle: "h23" }, "en-GB")}`;
}

export function fromLocal(text) {
  const wall = Date.parse(`${text}Z`);
  let time = wall;
  // The second round is for the days on which the offset changes.
  for (let round = 0; round < 2; round++) time += wall - Date.parse(`${toLocal(time)}Z`);
  return new Date(time).toISOString();
}

export const number = (value, digits = 1, least = digits) =>
  (Math.abs(value) < 0.5 * 10 ** -digits ? 0 : value).toLocaleString(LOCALE, { minimumFractionDigits: least, maximumFractionDigits: digits });
const unit = (name, digits) => (value) => (value == null ? null : `${number(value, digits)}\u00a0${name}`);
export const kw = unit("kW", 1), kwh = unit("kWh", 1), amps = unit("A", 0), hours = unit("h", 1);
export const money = (value, currency) => (value == null ? null : `${number(value, 2)}\u00a0${currency ?? ""}`.trim());
export const perKwh = (currency) => (currency ? `${currency}/kWh` : "per kWh");
export const words = (name) => name && name[0].toUpperCase() + name.slice(1).replace(/[-_]/g, " ");

const UNITS = { kw: "kW", kwh: "kWh", amps: "A", seconds: "s", minutes: "min", hours: "h", percent: "%" };

// What a field of the API is called on a page, unless the page has better words for it.
export function labelOf(name) {
  const [, stem, unit] = name.match(/^(.+?)(?:_(kwh?|amps|seconds|minutes|hours|percent))?$/s);
  return words(stem).replace(/^(Max|Min)$/, "$1imum").replace("Id tag", "Tag") + (unit ? ` (${UNITS[unit]})` : "");
}

export const protocol = (name) => name?.replace("ocpp", "OCPP ");
