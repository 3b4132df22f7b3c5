// Line icons on a grid of 24. They decorate a word, and never replace it.

import { html } from "./view.js";

const PATHS = {
  car: "M4 16v3M20 16v3M3 16v-4l2.5-6.5h13L21 12v4zM3.5 11.5h17M7 14h.5M16.5 14h.5",
  calendar: "M4 6h16v14H4zM4 10.5h16M8.5 3.5v4M15.5 3.5v4",
  money: "M3.5 7h17v12h-17zM3.5 7l13-3v3M16 13h1.5",
  chart: "M4 4v16h16M8 15l3.5-4.5 3 2.5L19 7",
  person: "M12 4a4 4 0 1 0 0 8 4 4 0 0 0 0-8M4.5 20c1-6.5 14-6.5 15 0",
  people:
    "M9 5a3.5 3.5 0 1 0 0 7 3.5 3.5 0 0 0 0-7M2.5 19c1-6 12-6 13 0M16 5.5c3 1 3 5 0 6M18 15c2 .5 3 2 3.5 4",
  bolt: "M13 3 5 13.5h6L10 21l9-11h-6z",
  clock: "M12 3.5a8.5 8.5 0 1 0 0 17 8.5 8.5 0 0 0 0-17M12 7.5V12l3 2",
  check: "M5 12.5l4.5 4.5L19 7.5",
  alert: "M12 4 2.5 20h19zM12 10v4.5M12 17.2v.3",
  plug: "M9 3v5M15 3v5M6 8h12v4a6 6 0 0 1-12 0zM12 18v3.5",
  gauge: "M4.5 18a9 9 0 1 1 15 0M12 14l4-5",
  swap: "M4 8h15l-4-4M20 16H5l4 4",
  list: "M8 6h12M8 12h12M8 18h12M4 6h.5M4 12h.5M4 18h.5",
};

/** @param {{name: keyof typeof PATHS}} props */
export function Icon({ name }) {
  return html`<svg class="icon" viewBox="0 0 24 24" aria-hidden="true"><path d=${PATHS[name]} /></svg>`;
}
