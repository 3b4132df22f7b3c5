// The pieces that every page uses.

import { h } from "./dom.js";

export const stack = (...children) => h("div", { class: "stack" }, children);
export const row = (...children) => h("div", { class: "row" }, children);
export const quiet = (...children) => h("p", { class: "quiet" }, children);
export const note = (tone, ...children) => h("p", { class: `note ${tone}` }, children);
export const badge = (tone, text) => h("span", { class: `badge ${tone}` }, text);
export const link = (path, text) => h("a", { href: `#/${path}` }, text);
export const title = (text) => h("h1", { tabindex: -1 }, text);
export const list = (items) =>
  h(
    "ul",
    { class: "list" },
    items.map((item) => h("li", {}, item)),
  );
export const folded = (summary, ...children) =>
  h("details", {}, h("summary", {}, summary), stack(children));
export const columns = (left, right) => h("div", { class: "columns" }, stack(left), stack(right));

/** `heading` is a text, or a text and its badges. */
export function card(heading, ...children) {
  const [text, ...badges] = [heading].flat();
  const head = row(h("h2", {}, text), badges.some(Boolean) && row(badges));
  return h("section", { class: "card", "aria-label": text }, head, children);
}

export function facts(...pairs) {
  const entry = ([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value));
  return h("dl", { class: "facts" }, pairs.filter(Boolean).map(entry));
}

export function table(header, rows, total) {
  const line = ([name, ...cells]) =>
    h(
      "tr",
      {},
      h("th", { scope: "row" }, name),
      cells.map((cell) => h("td", {}, cell)),
    );
  const head = h(
    "thead",
    {},
    h(
      "tr",
      {},
      header.map((name) => h("th", { scope: "col" }, name)),
    ),
  );
  const body = [head, h("tbody", {}, rows.map(line)), total && h("tfoot", {}, line(total))];
  return h("div", { class: "scroll" }, h("table", {}, body));
}

/** A control with its label, and a hint that is read out with it. */
export function field(label, control, hint, wide = false) {
  control.id = `field-${control.name}`;
  if (hint) control.setAttribute("aria-describedby", `hint-${control.name}`);
  return h(
    "div",
    { class: wide ? "field wide" : "field" },
    h("label", { for: control.id }, label),
    control,
    hint && h("p", { class: "quiet", id: `hint-${control.name}` }, hint),
  );
}

/** A card that lists one of the API's pages, with a link to the next. */
export function pagedCard(heading, page, path, draw, empty) {
  return card(
    heading,
    page.items.length ? list(page.items.map(draw)) : quiet(empty),
    page.next !== null && link(`${path}/from/${page.next}`, "Earlier rounds"),
  );
}
