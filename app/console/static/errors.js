// The API's errors and alerts are written for programs. This puts them as a person would, in the words on the page.

import { labelOf, when, words } from "./format.js";
import { asTyped, inLocale } from "./locale.js";

const REWORDINGS = [
  [/^Field required$/, "is needed"],
  [/^Input should be greater than or equal to (\S+)$/, (_, least) => `must be ${asTyped(least)} or more`],
  [/^Input should be less than or equal to (\S+)$/, (_, most) => `must be ${asTyped(most)} or less`],
  [/^Input should be greater than (\S+)$/, (_, least) => `must be more than ${asTyped(least)}`],
  [/^Input should be less than (\S+)$/, (_, most) => `must be less than ${asTyped(most)}`],
  [/^Input should be a valid integer.*/, "must be a whole number"],
  [/^(Input should be a (valid|finite) (number|decimal)|Decimal input should be).*/, "must be a number"],
  [/^Input should be (a valid|in a valid) (datetime|date|time).*/, (_, __, kind) => `must be a ${kind.replace("datetime", "date and a time")}`],
  [/^Input should be a valid (string|list|dictionary).*/, "is needed"],
  [/^Input should be /, "must be "],
  [/^(String|Value|List|Tuple|Set) should have at least 1 .*/, "must not be empty"],
  [/^(?:String|Value|List|Tuple|Set|Decimal input) should have (at least|at most|no more than) (\d+ [a-z ]+?)(?: after validation.*)?$/, "must have $1 $2"],
  [/^String should match pattern.*/, "is not written as it has to be"],
  [/^Not Found$/, "there is no such thing here"],
];

// Leaves what is in quotes as it is, since that is what somebody named or typed.
const outsideQuotes = (text, change) => text.split(/(\B'.*?'\B|\B".*?"\B)/).map((part, at) => (at % 2 ? part : change(part))).join("");
const withLocalTimes = (text) => text.replace(/\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ/g, when);
const NAME = /\b[a-z][a-z0-9]*(?:_[a-z0-9]+)+\b/g;

export const alertText = (message) =>
  outsideQuotes(message, (part) => withLocalTimes(part.replace(/\b\d+\.\d+(?= (A|kWh?)\b)/g, inLocale)).replace(NAME, (name) => name.replaceAll("_", " ")));

const inputsNamed = (form, name) => [...(form?.elements ?? [])].filter((each) => each.name === name);
const labelOn = (input) => input?.closest("label")?.querySelector("span")?.textContent;

// A field such as connectors[1].max_amps, as the input that holds it and the words for it.
function locate(field, form) {
  const steps = [...field.matchAll(/([^.[\]]+)(?:\[(\d+)\])?/g)].map(([, name, index]) => ({ name, index: index && Number(index) }));
  const last = steps.at(-1), row = steps.slice(0, -1).findLast((each) => each.index != null);
  if (!last || ["body", "query"].includes(field)) return {};
  const input = inputsNamed(form, last.name)[row?.index ?? 0];
  const numbered = ({ name, index }) => (index == null ? labelOf(name) : `${words(name).replace(/s$/, "")} ${index + 1}`);
  const own = labelOn(input) ?? numbered(last);
  return { input, label: row ? `${numbered(row)}, ${own[0].toLowerCase()}${own.slice(1)}` : own };
}

function reword(message, form) {
  const [pattern, replacement] = REWORDINGS.find(([each]) => each.test(message)) ?? [];
  // Where a file was sent, such a name is one of its columns.
  const labelled = (name) => (form?.querySelector("[type=file]") ? null : labelOn(inputsNamed(form, name)[0]));
  const named = (name) => (labelled(name) ? `“${labelled(name)}”` : name);
  return outsideQuotes(pattern ? message.replace(pattern, replacement) : message, (part) => withLocalTimes(part).replace(NAME, named));
}

// A problem document as sentences, each with the input of the form that it is about, if there is one.
export function explain({ detail, errors }, form = null) {
  const explained = (errors?.length ? errors : [{ field: "", message: detail }]).map(({ field, message }) => {
    const { input, label } = locate(field, form), text = reword(message, form);
    return { input, label, text: !label ? text : `${label}${/^(is|must|has|cannot) /.test(text) ? "" : ":"} ${text}` };
  });
  // A field that takes several types is refused once for each of them.
  return explained.filter((each, at) => !each.label || explained.findIndex((other) => other.label === each.label) === at);
}
