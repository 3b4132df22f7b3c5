// What a driver must be told without asking.

import { money } from "../shell/format.js";
import { keptKey } from "../shell/keys.js";
import { Link, Note } from "../shell/parts.js";
import { change, session, state } from "../shell/state.js";
import { kept } from "../shell/storage.js";
import { html } from "../shell/view.js";
import { me } from "./own.js";

const MOST_DISMISSED = 50;

/** @param {{overview: Api.Overview | undefined}} props */
export function Notices({ overview }) {
  const shelf = `dismissed/${state.market.market}/${session().account}`;
  const dismissed = kept.get(shelf) ?? [];
  const news = [...new Set([...state.news, ...me().notices, ...(overview?.notices ?? [])])];
  function dismiss(words) {
    kept.set(shelf, [words, ...dismissed].slice(0, MOST_DISMISSED));
    change({});
  }
  const told = (words) => html`<${Note} tone="warn">
    ${words} <button type="button" class="link" onClick=${() => dismiss(words)}>Got it</button>
  <//>`;
  return html`<div class="stack status" role="status" aria-label="Notices">
    ${overview && depositNote(overview, true)}
    ${news.filter((words) => !dismissed.includes(words)).map(told)}
  </div>`;
}

/** @param {Api.Overview} overview */
export function depositNote({ available, owed, next_charge: next }, linked = false) {
  const note = (tone, words) =>
    html`<${Note} tone=${tone}>${words} ${linked && html`<${Link} to="money">Top up<//>`}<//>`;
  if (Number(owed) > 0 && Number(available) <= 0) {
    return note("bad", `You owe ${money(owed)} that your deposit could not cover.`);
  }
  if (!state.site.bills_stays) return null;
  if (Number(available) <= 0)
    return note("bad", "Your deposit is empty, so your car cannot charge.");
  if (next === null || Number(available) >= Number(next)) return null;
  const words = `Your deposit is low: ${money(available)} is left, and a charge can cost ${money(next)}.`;
  return note("warn", words);
}

export function BackupNote() {
  const key = keptKey();
  if (!key?.words || key.saved || key.account !== session().account) return null;
  return html`<${Note}>
    ${"Your account is only on this device. "}<${Link} to="account">Save your backup<//>
  <//>`;
}
