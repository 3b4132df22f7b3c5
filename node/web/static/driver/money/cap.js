// The mandate: the account's consent to pay for its stays, up to so much a day.

import { currencyName, money, readAmount } from "../../shell/format.js";
import { Action, Field, Form, useTask } from "../../shell/forms.js";
import { Card, Folded, Quiet } from "../../shell/parts.js";
import { html } from "../../shell/view.js";
import { sendMandate } from "../actions.js";
import { mandate } from "../own.js";

// A mandate of one of the plan's drivers may have the largest cap that there is.
const UNLIMITED = 1e12;

export const agreementWords = (cap) =>
  `You agree that what you charge here is paid from your deposit, at no more than the posted price and at most ${money(cap)} a day.`;

export function AgreementCard({ cap }) {
  const task = useTask();
  return html`<${Card} title="Before you can charge">
    <p>${agreementWords(cap)} You can change that on the Money page.</p>
    <${Action} task=${task} job=${(progress) => sendMandate(cap, progress)} class="primary">Agree<//>
    ${task.status}
  <//>`;
}

/** @param {{overview: Api.Overview}} props */
export function CapCard({ overview }) {
  const task = useTask();
  const held = mandate();
  if (!held) return html`<${AgreementCard} cap=${overview.usual_cap} />`;
  const limited = Number(held.cap_per_day) < UNLIMITED;
  async function change({ cap }, progress) {
    await sendMandate(readAmount(cap), progress);
    return "Your limit is changed.";
  }
  const stop = html`<${Action} task=${task} job=${(progress) => sendMandate("0", progress)}>Stop all charging<//>`;
  return html`<${Card} title="Daily limit">
    <p>${limited ? `Charging can cost you at most ${money(held.cap_per_day)} a day.` : "Only your deposit limits what charging can cost."}</p>
    <${Quiet}>It guards you if a card is lost. A day ends at midnight UTC.<//>
    <${Folded} summary="Change it">
      <${Form} task=${task} job=${change} submit="Set limit" beside=${stop}>
        <${Field} label="Most a day, ${currencyName()}" name="cap" inputmode="decimal" autocomplete="off" required />
      <//>
    <//>
  <//>`;
}
