import { stored } from "./stored.js";

const choice = stored<"light" | "dark">(() => localStorage, "tidewire.console.theme");

/** Until one is chosen, the page follows the system. */
export function applyTheme(theme = choice.read()): void {
  if (theme) document.documentElement.dataset.theme = theme;
}

export function switchTheme(): void {
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const theme = (document.documentElement.dataset.theme ?? system) === "dark" ? "light" : "dark";
  choice.write(theme);
  applyTheme(theme);
}
