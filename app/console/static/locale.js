// How the reader's browser writes numbers and times, and reading a number that is typed that way.

function preferred() {
  try {
    return Intl.NumberFormat.supportedLocalesOf(navigator.languages)[0];
  } catch {
    // Some systems give a name that is no locale, such as en-US@posix.
    return "en-US";
  }
}

// The digits stay Latin, like the words around them.
export const LOCALE = new Intl.Locale(preferred() ?? "en-US", { numberingSystem: "latn", calendar: "gregory" }).toString();

const POINT = new Intl.NumberFormat(LOCALE).formatToParts(0.5).find((each) => each.type === "decimal").value;
const GROUP = new Intl.NumberFormat(LOCALE).formatToParts(1e6).find((each) => each.type === "group")?.value;
const HAS_12_HOURS = new Intl.DateTimeFormat(LOCALE, { hour: "numeric" }).resolvedOptions().hour12;
export const CLOCK = { hour: HAS_12_HOURS ? "numeric" : "2-digit", minute: "2-digit" };

// As it would be typed: exactly, and with no thousands.
export const asTyped = (value) => Number(value).toLocaleString("en-US", { useGrouping: false, maximumFractionDigits: 20 }).replace(".", POINT);

// NaN unless it is plainly one number. Either mark is a decimal point, except where the locale's own marks thousands.
export function readNumber(text) {
  const [, sign, figures] = text.normalize("NFKC").trim().replace("\u2212", "-").match(/^([-+]?)(.*)$/s);
  const mark = GROUP === "." || GROUP === "," ? `[${GROUP}\\s]` : "[\\s'’]";
  const isGrouped = new RegExp(`^[1-9]\\d{0,2}(${mark}\\d{2,3})*${mark}\\d{3}([${POINT}]\\d*)?$`).test(figures);
  const plain = (isGrouped ? figures.replace(new RegExp(mark, "g"), "") : figures).replace(",", ".");
  return /^(\d+\.?\d*|\.\d+)$/.test(plain) ? Number(sign + plain) : NaN;
}

// One of the server's own sentences, with its decimals and its times of day as the reader writes them.
export function inLocale(sentence) {
  const clock = new Intl.DateTimeFormat(LOCALE, { ...CLOCK, timeZone: "UTC" });
  return sentence.replace(/\b(?:(\d\d):(\d\d)|(\d+)\.(\d+))\b/g, (_, hour, minute, whole, part) =>
    (hour ? clock.format(Date.UTC(2000, 0, 1, hour, minute)) : whole + POINT + part));
}
