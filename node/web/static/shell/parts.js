// The pieces that every page uses. Their look is in parts.css.

import { html } from "./view.js";

export const Stack = ({ children }) => html`<div class="stack">${children}</div>`;
export const Row = ({ children }) => html`<div class="row">${children}</div>`;
/** Its children stand side by side on a wide screen. */
export const Columns = ({ children }) => html`<div class="columns">${children}</div>`;
export const Quiet = ({ children }) => html`<p class="quiet">${children}</p>`;
/** A `tone` is "info", "good", "warn" or "bad". */
export const Note = ({ tone = "info", children }) => html`<p class="note ${tone}">${children}</p>`;
export const Badge = ({ tone = "info", children }) =>
  html`<span class="badge ${tone}">${children}</span>`;
export const Link = ({ to, children, ...rest }) =>
  html`<a href="#/${to}" ...${rest}>${children}</a>`;
export const Folded = ({ summary, children, ...rest }) =>
  html`<details ...${rest}><summary>${summary}</summary><${Stack}>${children}<//></details>`;
export const List = ({ items }) =>
  html`<ul class="list">${items.map((item) => html`<li>${item}</li>`)}</ul>`;

/** `aside` stands beside the title: badges, a link or a button. */
export function Card({ title, aside, children, class: more = "" }) {
  return html`<section class="card ${more}" aria-label=${title}>
    <div class="heading"><h2>${title}</h2>${aside && html`<${Row}>${aside}<//>`}</div>
    ${children}
  </section>`;
}

/** `pairs` are [name, value]. One that is false is left out. */
export function Facts({ pairs }) {
  const entry = ([name, value]) => html`<div><dt>${name}</dt><dd>${value}</dd></div>`;
  return html`<dl class="facts">${pairs.filter(Boolean).map(entry)}</dl>`;
}

/** A row's first cell names it. A table too wide for the screen scrolls, also by keyboard. */
export function Table({ label, header, rows, total }) {
  const line = ([name, ...cells]) =>
    html`<tr><th scope="row">${name}</th>${cells.map((cell) => html`<td>${cell}</td>`)}</tr>`;
  return html`<div class="scroll" tabindex="0" role="group" aria-label=${label}>
    <table>
      <thead><tr>${header.map((name) => html`<th scope="col">${name}</th>`)}</tr></thead>
      <tbody>${rows.map(line)}</tbody>
      ${total && html`<tfoot>${line(total)}</tfoot>`}
    </table>
  </div>`;
}

/** How much of something is used. */
export function Bar({ label, value, most, tone = "" }) {
  return html`<progress class=${tone} aria-label=${label} value=${value} max=${most} />`;
}

/** A card that lists one of the API's pages, with a link to the next at `path/from/N`. */
export function PagedCard({ title, page, path, draw, empty }) {
  return html`<${Card} title=${title}>
    ${page.items.length ? html`<${List} items=${page.items.map(draw)} />` : html`<${Quiet}>${empty}<//>`}
    ${page.next !== null && html`<${Link} to="${path}/from/${page.next}">Earlier rounds<//>`}
  <//>`;
}
