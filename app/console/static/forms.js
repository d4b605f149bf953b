// Forms, with their fields made from the API's own description.

import { fill, h, note } from "./dom.js";
import { explain } from "./errors.js";
import { fromLocal, labelOf, toLocal, words } from "./format.js";
import { asTyped, readNumber } from "./locale.js";

// A text input, because one of type number drops what it does not like: "80%" would be 80 kWh, and "7,5" may be 75.
function numberInput(name, kind, value, label) {
  const unit = label.match(/\(([^()]+)\)$/)?.[1].toLowerCase() ?? "", shown = value == null || value === "" ? "" : asTyped(value);
  // A phone's keypad for decimals has no minus.
  const inputmode = (kind.minimum ?? kind.exclusiveMinimum) >= 0 && "decimal";
  const input = h("input", { name, type: "text", inputmode, value: shown, autocomplete: "off", spellcheck: "false" });
  function read() {
    const text = input.value.trim(), number = readNumber(unit && text.toLowerCase().endsWith(unit) ? text.slice(0, -unit.length) : text);
    return text === "" ? null : Number.isNaN(number) ? text : number;
  }
  input.addEventListener("input", () => input.setCustomValidity(typeof read() === "string" ? `${label} must be a number, such as ${asTyped(kind.type === "integer" ? 3 : 7.5)}.` : ""));
  return [input, read];
}

// `more` may give a label, a hint, options as [value, text], a type, or required.
export function field(name, schema, value, more = {}) {
  const kinds = (schema.anyOf ?? [schema]).filter((each) => each.type !== "null");
  const kind = kinds[0], isNumber = ["number", "integer"].includes(kind.type);
  value = value === undefined ? schema.default : value;
  const isOptional = schema.anyOf?.some((each) => each.type === "null");
  const options = more.options ?? kind.enum?.map((each) => [each, String(each)]) ?? (kind.type === "boolean" && isOptional && [[true, "Yes"], [false, "No"]]);
  const title = more.label ?? labelOf(name);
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
  } else if (isNumber) {
    [input, read] = numberInput(name, kind, value, title);
  } else {
    const type = more.type ?? (["date", "time"].includes(kind.format) ? kind.format : "text");
    const shown = Array.isArray(value) ? value.join(", ") : value;
    input = kind.maxLength > 2000 ? h("textarea", { name, rows: 4 }, shown)
      : h("input", { name, type, value: shown, list: more.list, autocomplete: more.autocomplete ?? "off", spellcheck: "false" });
    const listed = (text) => text.split(",").map((each) => each.trim());
    read = (text = input.value.trim()) => (text === "" ? null : kind.type === "array" ? listed(text) : text);
  }
  input.required = Boolean(more.required) && kind.type !== "boolean";
  const hint = more.hint ?? schema.description?.replaceAll("`", ""), label = h("span", title);
  const isBox = input.type === "checkbox";
  const element = h(`label.field.${isBox ? "box" : ""}`, isBox ? [input, label] : [label, input], hint && h("small", hint));
  const held = () => (input.type === "checkbox" ? input.checked : input.value), atFirst = held();
  return { name, element, input, read, isOptional, isChanged: () => held() !== atFirst };
}

// The name of something new, which becomes part of an address.
export function nameField(label, hint) {
  const made = field("id", { type: "string" }, "", { label, hint, required: true });
  made.input.addEventListener("input", () =>
    made.input.setCustomValidity(/\/|^\.{0,2}$/.test(made.input.value.trim()) ? "A name needs a letter or a digit, and cannot have a slash." : ""));
  return made;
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

function reveal(input) {
  for (let fold = input.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
}

// Says what went wrong in the form's own words, and leads to the fields that it is about.
function complaint(error, within) {
  const faults = error.problem ? explain(error.problem, within) : [{ text: error.message }], inputs = faults.map((each) => each.input).filter(Boolean);
  for (const input of inputs) (input.ariaInvalid = "true"), reveal(input);
  inputs[0]?.focus({ preventScroll: true });
  return note("bad", faults.map((each) => h("span.fault", each.text)));
}

async function attempt(button, outcome, work, within = null) {
  if (button.ariaBusy === "true") return;
  button.ariaBusy = "true";
  fill(outcome);
  for (const input of within?.elements ?? []) input.ariaInvalid = null;
  try {
    const said = await work();
    fill(outcome, typeof said === "string" ? note("good", said) : said);
  } catch (error) {
    fill(outcome, complaint(error, within));
  }
  button.ariaBusy = "false";
}

// `submit` may give a message or an element to show.
export function form(content, action, submit, ...beside) {
  const button = h("button.main", action), outcome = h("div");
  const onsubmit = (event) => (event.preventDefault(), attempt(button, outcome, submit, element));
  const element = h("form", { onsubmit }, content, h("div.actions", button, beside), outcome);
  // A browser cannot point at a field that is folded away, and would refuse the form without a word.
  element.addEventListener("invalid", (event) => reveal(event.target), true);
  return element;
}

// A form whose `preview` gives something to look at, with the button that stores it. An edit takes that away again.
export function previewed(content, action, preview) {
  const shown = h("div"), outdated = () => note("warn", "That has changed since its preview. Preview it again to use it.");
  let edits = 0;
  const element = form(content, action, async () => {
    const before = edits, drawn = await preview();
    fill(shown, edits === before ? drawn : outdated());
    return shown;
  });
  element.addEventListener("input", (event) => shown.contains(event.target) || (edits++, fill(shown, outdated())));
  return element;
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
  const edited = () => holder.dispatchEvent(new Event("input", { bubbles: true }));
  function add(item) {
    const list = make(item, made.size);
    const remove = h("button", { type: "button", onclick: () => (made.delete(row), row.remove(), edited()) }, `Remove ${noun}`);
    const row = h("fieldset", { "aria-label": words(noun) }, grid(list), remove);
    made.set(row, [item, list]);
    holder.append(row);
  }
  initial.forEach(add);
  return {
    element: h("div", holder, h("button", { type: "button", onclick: () => (add({}), edited()) }, `Add a ${noun}`)),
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
