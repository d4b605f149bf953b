// Keeps the summary fresh and in the phone's own locale, and leaves the form as it is being typed.

import { asTyped, inLocale } from "./locale.js";

function localise(root) {
  for (const element of root.querySelectorAll("[data-figures]")) {
    const texts = document.createTreeWalker(element, NodeFilter.SHOW_TEXT);
    while (texts.nextNode()) texts.currentNode.data = inLocale(texts.currentNode.data);
  }
}

async function refresh() {
  const shown = document.getElementById("going");
  try {
    if (!document.hidden) {
      const page = new DOMParser().parseFromString(await (await fetch(location.pathname)).text(), "text/html");
      if (page.querySelector("main").dataset.stage !== document.querySelector("main").dataset.stage) return location.replace(location.pathname);
      localise(page);
      const fresh = page.getElementById("going");
      if (shown) shown.dataset.planning = fresh.dataset.planning;
      if (shown && shown.textContent !== fresh.textContent) shown.replaceChildren(...fresh.childNodes);
    }
  } catch {
    // A car park has poor reception; the next try may do.
  }
  setTimeout(refresh, shown?.dataset.planning === "true" || performance.now() < 20_000 ? 2000 : 15_000);
}

localise(document);
for (const input of document.querySelectorAll("[inputmode=decimal]")) if (/^\d+\.\d+$/.test(input.value)) input.value = asTyped(input.value);
// The 16 kWh that the form came with must not turn into 16%.
const energy = document.querySelector("[name=energy]"), offered = energy?.value;
const unit = document.querySelector("[name=unit]"), clear = () => energy.value === offered && (energy.value = "");
unit?.addEventListener("change", clear);
// On a slow line, it may have been changed before this script came.
if (unit?.value === "percent" && !unit.selectedOptions[0].defaultSelected) clear();
setTimeout(refresh, 700);
