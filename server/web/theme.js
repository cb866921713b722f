// Light or dark: the system's choice, until the user makes another.

import { byId } from "./dom.js";

const system = matchMedia("(prefers-color-scheme: dark)");

export function isDark() {
  const chosen = localStorage.getItem("theme");
  return chosen ? chosen === "dark" : system.matches;
}

function apply() {
  document.documentElement.style.colorScheme = isDark() ? "dark" : "light";
  byId("theme").textContent = isDark() ? "Light" : "Dark";
  byId("theme").ariaLabel = `Switch to the ${isDark() ? "light" : "dark"} theme`;
  dispatchEvent(new Event("themechange"));
}

export function startTheme() {
  byId("theme").addEventListener("click", () => {
    if (isDark() === system.matches) localStorage.setItem("theme", isDark() ? "light" : "dark");
    else localStorage.removeItem("theme");
    apply();
  });
  system.addEventListener("change", apply);
  apply();
}
