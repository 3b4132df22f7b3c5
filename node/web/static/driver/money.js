// The deposit: paying in, and taking out in two steps.

import { currencyName, exactMoney, minus, money, readAmount } from "../shell/format.js";
import { Action, Field, Form, useTask } from "../shell/forms.js";
import { Card, Columns, Facts, Note, Quiet } from "../shell/parts.js";
import { state } from "../shell/state.js";
import { html } from "../shell/view.js";
import { sendCalls } from "./actions.js";
import { wayIn } from "./sign-in.js";

export function MoneyPage() {
  const { me } = state;
  return (
    wayIn() ??
    html`<${Balances} me=${me} /><${Columns}><${DepositCard} me=${me} /><${WithdrawalCard} me=${me} /><//>`
  );
}

function Balances({ me }) {
  const pairs = [
    ["Your deposit", money(me.deposit)],
    Number(me.backing) && ["Of it, backing bids", money(me.backing)],
    Number(me.leaving) && ["Of it, being withdrawn", money(me.leaving)],
    ["In your wallet", money(me.wallet)],
  ];
  return html`<${Card} title="Balances"><${Facts} pairs=${pairs} /><//>`;
}

function DepositCard({ me }) {
  async function deposit(amount, progress) {
    await sendCalls("deposit", { amount }, progress);
    return `You deposited ${exactMoney(amount)}.`;
  }
  return html`<${Card} title="Deposit">
    ${
      me.meter_key &&
      html`
      <${Quiet}>Whoever holds this key can bill you. Deposit only if it is your meter's.<//>
      <p><code>${me.meter_key}</code></p>`
    }
    <${AmountForm} verb="deposit" submit="Deposit" most=${minus(me.wallet, "0")} job=${deposit} />
  <//>`;
}

function WithdrawalCard({ me }) {
  const task = useTask();
  async function ask(amount, progress) {
    await sendCalls("withdrawal", { amount }, progress);
    return `You asked for ${exactMoney(amount)}.${Number(state.me?.leaving) ? "" : " It is in your wallet."}`;
  }
  async function collect(progress) {
    await sendCalls("claim", {}, progress);
    return "The money is in your wallet.";
  }
  const waiting =
    Number(me.leaving) > 0 &&
    html`<${Note}>${money(me.leaving)} can be collected here once the running rounds end.<//>`;
  return html`<${Card} title="Withdraw">
    <${AmountForm} verb="withdraw" submit="Ask to withdraw" most=${minus(me.deposit, me.leaving)} job=${ask} />
    ${Number(me.claimable) ? html`<${Action} task=${task} job=${collect} class="primary">Collect ${money(me.claimable)}<//>` : waiting}
    ${task.status}
  <//>`;
}

function AmountForm({ verb, submit, most, job }) {
  const task = useTask();
  async function send({ amount }, progress, form) {
    const done = await job(readAmount(amount), progress);
    form.reset();
    return done;
  }
  function fillInAll(event) {
    event.currentTarget.form.elements.amount.value = most;
  }
  return html`<${Form} task=${task} job=${send} submit=${submit}
    beside=${html`<button type="button" onClick=${fillInAll}>Fill in all</button>`}>
    <${Field} label="Amount to ${verb}, ${currencyName()}" name="amount" inputmode="decimal" autocomplete="off" required />
  <//>`;
}
