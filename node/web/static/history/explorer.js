// An address or a hash, linked to the chain's explorer if it has one.

import { short } from "../shell/format.js";
import { state } from "../shell/state.js";
import { html } from "../shell/view.js";

/** @param {{kind: "address" | "tx", value: string, whole?: boolean}} props */
export function Explored({ kind, value, whole }) {
  const text = html`<code title=${value}>${whole ? value : short(value)}</code>`;
  if (!state.site.explorer) return text;
  const href = `${state.site.explorer}/${kind}/${encodeURIComponent(value)}`;
  return html`<a class="explored" href=${href} target="_blank" rel="noreferrer">${text}</a>`;
}
