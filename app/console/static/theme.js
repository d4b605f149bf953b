// Light or dark: as the system prefers, unless one has been chosen in this browser. <theme-choice> offers the choice.
// It is no module, so that it runs before the page is first painted.
{
  const MEDIA = { system: "screen and (prefers-color-scheme: dark)", light: "not all", dark: "screen" };
  const TEXTS = { system: "Theme: automatic", light: "Theme: light", dark: "Theme: dark" };
  let chosen = "system";

  const apply = (theme) => {
    chosen = theme in MEDIA ? theme : "system";
    document.getElementById("dark").media = MEDIA[chosen];
  };
  // A browser may refuse its storage. The choice then lasts as long as the page.
  const withStorage = (use) => {
    try {
      return use(localStorage);
    } catch {
      return null;
    }
  };
  apply(withStorage((stored) => stored.getItem("theme")));

  customElements.define("theme-choice", class extends HTMLElement {
    connectedCallback() {
      const select = document.createElement("select");
      select.setAttribute("aria-label", "Theme");
      select.append(...Object.entries(TEXTS).map(([theme, text]) => new Option(text, theme, false, theme === chosen)));
      select.addEventListener("change", () => (apply(select.value), withStorage((stored) => stored.setItem("theme", chosen))));
      this.replaceChildren(select);
    }
  });
}
