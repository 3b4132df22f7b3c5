// Paying in and taking out. On contract 2 the node sends both, so they take no gas.

import { statusOf } from "../../shell/api.js";
import { currencyName, exactMoney, minus, money, readAmount } from "../../shell/format.js";
import { Action, Choice, Field, Form, useTask } from "../../shell/forms.js";
import { ethers } from "../../shell/keys.js";
import { Card, Folded, Note, Quiet } from "../../shell/parts.js";
import { session, state } from "../../shell/state.js";
import { html, useState } from "../../shell/view.js";
import { OwnerField, ownerSigner } from "../account/owner.js";
import { sendCalls, sendSigned } from "../actions.js";
import { me } from "../own.js";

const relays = () => state.market.contract > 1;

/** @param {{overview: Api.Overview}} props */
export function DepositCard({ overview }) {
  const task = useTask();
  const { wallet, meter_key: meter } = me();
  const { signer } = session();
  async function deposit(amount, { words }, progress) {
    const owner = await ownerSigner(words);
    const directly = () => sendCalls("deposit", { amount }, progress, owner);
    if (!relays()) await directly();
    else {
      // A token that takes no allowance by signature needs the wallet's own transactions.
      await sendSigned("relayed-deposit", { amount }, progress, owner).catch((error) =>
        statusOf(error) === 409 && !owner.silent ? directly() : Promise.reject(error),
      );
    }
    return `You deposited ${exactMoney(amount)}.`;
  }
  const known = overview.name ? ` They know you as ${overview.name}.` : "";
  const canPay = !overview.held_by_operator && (Number(wallet) > 0 || !signer.silent);
  return html`<${Card} title="Top up">
    <p>Pay the station operator, who adds it to your deposit.${known}</p>
    ${
      canPay
        ? html`
          ${
            meter &&
            !signer.silent &&
            html`
            <${Quiet}>Whoever holds this key can bill you. Deposit only if it is your meter's.<//>
            <p><code>${meter}</code></p>`
          }
          <${AmountForm} task=${task} label="Or from your wallet" submit="Deposit" most=${minus(wallet, "0")} job=${deposit} />`
        : task.status
    }
  <//>`;
}

/** @param {{overview: Api.Overview}} props */
export function WithdrawalCard({ overview }) {
  const task = useTask();
  const collecting = useTask();
  const { deposit, leaving, claimable } = me();
  const chooses = relays() && session().signer.silent;
  const [payee, setPayee] = useState("operator");
  if (overview.held_by_operator) {
    return html`<${Card} title="Withdraw"><p>The station operator holds this account for you. Ask there for a refund.</p><//>`;
  }

  async function ask(amount, { words, address }, progress) {
    const owner = await ownerSigner(words);
    const to = chooses ? await payeeAddress(payee, address) : undefined;
    if (relays()) await sendSigned("relayed-withdrawal", { amount, to }, progress, owner);
    else await sendCalls("withdrawal", { amount }, progress, owner);
    const paid = chooses ? " It has been paid out." : " It is in your wallet.";
    return `You asked for ${exactMoney(amount)}.${Number(state.me?.leaving) ? "" : paid}`;
  }
  async function collect(progress) {
    await sendCalls("claim", {}, progress);
    return "The money is in your wallet.";
  }

  const ending = relays() ? "is paid out" : "can be collected here";
  const pending =
    Number(claimable) > 0 && !(relays() && session().signer.silent)
      ? html`<${Action} task=${collecting} job=${collect} class="primary">Collect ${money(claimable)}<//>`
      : Number(leaving) > 0 &&
        html`<${Note}>${money(leaving)} ${ending} once the running rounds end.<//>`;
  const payees = [
    ["operator", "As a refund"],
    ["wallet", "To a wallet"],
  ];
  return html`<${Card} title="Withdraw">
    ${pending}${collecting.status}
    <${Folded} summary="Take money out">
      <${Quiet}>Rounds that are running can still bill it, so it leaves when they have ended.<//>
      <${AmountForm} task=${task} label="Amount" submit="Ask to withdraw" most=${minus(deposit, leaving)} job=${ask}>
        ${chooses && html`<${Choice} label="Where to" name="payee" options=${payees} value=${payee} onChange=${setPayee} />`}
        ${chooses && payee === "operator" && html`<${Quiet}>It goes to the station operator, who pays you back as you have agreed.<//>`}
        ${chooses && payee === "wallet" && html`<${Field} label="The wallet's address" name="address" required autocomplete="off" spellcheck=${false} />`}
      <//>
    <//>
  <//>`;
}

/** An address in mixed case carries a checksum, which catches a slip. */
async function payeeAddress(payee, typed) {
  if (payee === "operator") return state.market.operator;
  const { isAddress } = await ethers();
  if (!typed.trim().startsWith("0x") || !isAddress(typed.trim())) {
    throw new Error("That is no wallet's address. Copy it from the wallet again.");
  }
  return typed.trim();
}

function AmountForm({ task, label, submit, most, job, children }) {
  async function send(values, progress, form) {
    const done = await job(readAmount(values.amount), values, progress);
    form.reset();
    return done;
  }
  function fillInAll(event) {
    event.currentTarget.form.elements.amount.value = most;
  }
  return html`<${Form} task=${task} job=${send} submit=${submit}
    beside=${html`<button type="button" onClick=${fillInAll}>Fill in all</button>`}>
    <${Field} label="${label}, ${currencyName()}" name="amount" inputmode="decimal" autocomplete="off" required />
    ${children}
    <${OwnerField} />
  <//>`;
}
