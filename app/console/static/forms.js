// Forms, with their fields made from the API's own description.

import { fill, h, note } from "./dom.js";
import { fromLocal, toLocal, words } from "./format.js";

const UNITS = { kw: "kW", kwh: "kWh", amps: "A", seconds: "s", minutes: "min", hours: "h", percent: "%" };

function labelOf(name) {
  const [, stem, unit] = name.match(/^(.+?)(?:_(kwh?|amps|seconds|minutes|hours|percent))?$/);
  return words(stem).replace(/^(Max|Min)$/, "$1imum").replace("Id tag", "Tag") + (unit ? ` (${UNITS[unit]})` : "");
}

// `more` may give a label, a hint, options as [value, text], a type, or required.
export function field(name, schema, value, more = {}) {
  const kinds = (schema.anyOf ?? [schema]).filter((each) => each.type !== "null");
  const kind = kinds[0], isNumber = ["number", "integer"].includes(kind.type);
  value = value === undefined ? schema.default : value;
  const isOptional = schema.anyOf?.some((each) => each.type === "null");
  const options = more.options ?? kind.enum?.map((each) => [each, String(each)]) ?? (kind.type === "boolean" && isOptional && [[true, "Yes"], [false, "No"]]);
  let input, read;
  if (options) {
    const offered = isOptional ? [[null, more.unset ?? "Not set"], ...options] : options;
    input = h("select", { name }, offered.map(([each, text]) => h("option", { selected: each === value }, text)));
    read = () => offered[input.selectedIndex][0];
  } else if (kind.type === "boolean") {
    input = h("input", { name, type: "checkbox", checked: Boolean(value) });
    read = () => input.checked;
  } else if (kind.format === "date-time") {
    input = h("input", { name, type: "datetime-local", value: value && toLocal(value) });
    read = () => (input.value ? fromLocal(input.value) : null);
  } else if (more.type === "file") {
    input = h("input", { name, type: "file", accept: more.accept });
    read = () => input.files[0];
  } else {
    const type = more.type ?? (isNumber ? "number" : ["date", "time"].includes(kind.format) ? kind.format : "text");
    const shown = Array.isArray(value) ? value.join(", ") : value;
    input = kind.maxLength > 2000 ? h("textarea", { name, rows: 4 }, shown)
      : h("input", { name, type, value: shown, step: isNumber && "any", list: more.list, autocomplete: more.autocomplete ?? "off", spellcheck: "false" });
    const listed = (text) => text.split(",").map((each) => each.trim());
    read = (text = input.value.trim()) => (text === "" ? null : isNumber ? Number(text) : kind.type === "array" ? listed(text) : text);
  }
  input.required = Boolean(more.required) && kind.type !== "boolean";
  const hint = more.hint ?? schema.description?.replaceAll("`", ""), label = h("span", more.label ?? labelOf(name));
  const isBox = input.type === "checkbox";
  const element = h(`label.field.${isBox ? "box" : ""}`, isBox ? [input, label] : [label, input], hint && h("small", hint));
  return { name, element, input, read, isOptional };
}

// `wanted` maps names to what `field` takes as `more`. All of the schema's fields unless given.
export function fields(schema, values = {}, wanted = null) {
  const names = Object.keys(wanted ?? schema.properties);
  return names.map((name) => field(name, schema.properties[name], values?.[name], { required: schema.required?.includes(name), ...wanted?.[name] }));
}

export const grid = (list) => h("div.fields", list.map((each) => each.element));

// An empty field is null where the API takes that, and is otherwise left to its default.
export const values = (list) =>
  Object.fromEntries(list.map((each) => [each.name, each.read(), each.isOptional]).filter(([, value, optional]) => value != null || optional));

async function attempt(button, outcome, work) {
  if (button.ariaBusy === "true") return;
  button.ariaBusy = "true";
  fill(outcome);
  try {
    const said = await work();
    fill(outcome, typeof said === "string" ? note("good", said) : said);
  } catch (error) {
    fill(outcome, note("bad", error.message));
  }
  button.ariaBusy = "false";
}

// `submit` may give a message or an element to show.
export function form(content, action, submit, ...beside) {
  const button = h("button.main", action), outcome = h("div");
  const onsubmit = (event) => (event.preventDefault(), attempt(button, outcome, submit));
  return h("form", { onsubmit }, content, h("div.actions", button, beside), outcome);
}

export function action(label, work, question = null) {
  const outcome = h("span");
  const onclick = () => (!question || confirm(question)) && attempt(button, outcome, work);
  const button = h("button", { type: "button", onclick }, label);
  return h("span.action", button, outcome);
}

// Rows of the same fields, which can be added to and taken away.
export function rows(noun, initial, make) {
  const made = new Map(), holder = h("div");
  function add(item) {
    const list = make(item, made.size);
    const remove = h("button", { type: "button", onclick: () => (made.delete(row), row.remove()) }, `Remove ${noun}`);
    const row = h("fieldset", { "aria-label": words(noun) }, grid(list), remove);
    made.set(row, [item, list]);
    holder.append(row);
  }
  initial.forEach(add);
  return {
    element: h("div", holder, h("button", { type: "button", onclick: () => add({}) }, `Add a ${noun}`)),
    read: () => [...made.values()].map(([, list]) => values(list)),
  };
}

// A list that comes in pages.
export function paged(read, draw) {
  const element = h("div");
  let latest = 0;
  async function show(cursor = null, before = []) {
    const turn = ++latest, page = await read(cursor), items = [...before, ...page.items];
    if (turn === latest) fill(element, draw(items), page.next && action("Show more", () => show(page.next, items)));
  }
  return { element, show: () => show() };
}
