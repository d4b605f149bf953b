// Builds elements. A string always becomes a text node, so nothing that a charger or a driver wrote can be markup.

const SVG_TAGS = new Set(["svg", "g", "path", "line", "rect", "circle", "text", "title"]);

export function h(name, attributes, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = SVG_TAGS.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  if (attributes?.constructor !== Object) [attributes, children] = [{}, [attributes, ...children]];
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (key === "style") Object.assign(element.style, value);
    else if (value != null && value !== false) element.setAttribute(key, value === true ? "" : value);
  }
  element.append(...nodes(children));
  return element;
}

const nodes = (children) => children.flat(Infinity).filter((child) => child != null && child !== false && child !== "");

// Replaces an element's content, and keeps the keyboard on the same link or button.
export function fill(element, ...children) {
  const identity = (each) => each.getAttribute("href") ?? each.textContent;
  const focused = element.contains(document.activeElement) && identity(document.activeElement);
  element.replaceChildren(...nodes(children));
  if (focused) [...element.querySelectorAll("a, button")].find((each) => identity(each) === focused)?.focus({ preventScroll: true });
}

export const card = (title, ...children) => h("section.card", title && h("h2", title), children);
export const empty = (...children) => h("p.empty", children);
export const note = (kind, ...children) => h(`p.note.${kind}`, { role: kind === "bad" ? "alert" : "status" }, children);
export const link = (href, ...children) => h("a", { href }, children);
export const fold = (title, open, ...children) => h("details.card", { open }, h("summary", title), children);
export const tile = (label, value, ...more) => h("div.card.tile", h("span.quiet", label), h("strong", value), more);
export const facts = (pairs) =>
  h("dl.facts", pairs.filter(([, value]) => value != null && value !== false).map(([name, value]) => [h("dt", name), h("dd", value)]));

// Columns are [title, cell of an item]; a title that starts with # is of numbers.
export function table(columns, items, whenEmpty) {
  if (!items.length) return empty(whenEmpty);
  const tag = (name, title) => (title.startsWith("#") ? `${name}.number` : name);
  return h("div.scroll", { tabindex: 0 }, h(columns.length > 3 ? "table.wide" : "table",
    h("thead", h("tr", columns.map(([title]) => h(tag("th", title), { scope: "col" }, title.replace("#", ""))))),
    h("tbody", items.map((item) => h("tr", columns.map(([title, cell]) => h(tag("td", title), { "data-title": title.replace("#", "") }, cell(item) ?? "–")))))));
}

export function bar(label, ...parts) {
  const width = (part) => `${Math.min(100, Math.max(0, part * 100 || 0))}%`;
  return h("div.bar", { role: "img", "aria-label": label }, parts.map(([kind, part]) => h(`i.${kind}`, { style: { width: width(part) } })));
}
