// Keeps the summary fresh, and leaves the form as it is being typed.
async function refresh() {
  const shown = document.getElementById("going");
  try {
    const text = await (await fetch(location.pathname)).text();
    const fresh = new DOMParser().parseFromString(text, "text/html").getElementById("going");
    if (!fresh || fresh.dataset.stage !== shown.dataset.stage) return location.replace(location.pathname);
    shown.dataset.planning = fresh.dataset.planning;
    if (shown.textContent !== fresh.textContent) shown.replaceChildren(...fresh.childNodes);
  } catch {
    // A car park has poor reception; the next try may do.
  }
  setTimeout(refresh, shown.dataset.planning === "true" || performance.now() < 20_000 ? 2000 : 15_000);
}
setTimeout(refresh, 700);
