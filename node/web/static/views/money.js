// The deposit: paying in, and taking out in two steps.

import { sendCalls } from "../actions.js";
import { h } from "../dom.js";
import { feedback } from "../feedback.js";
import { exactTokens, minus, tokens } from "../format.js";
import { live } from "../live.js";
import { card, columns, facts, field, link, note, quiet, row, title } from "../parts.js";
import { signOut } from "../session.js";
import { state } from "../state.js";
import { joiningCard } from "./joining.js";

export function moneyPage() {
  const content = joiningCard() ?? [
    live(() => state.me, balances),
    columns(depositCard(), withdrawalCard()),
    accountCard(),
  ];
  return [title("Money"), content];
}

function balances() {
  const { deposit, backing, leaving, wallet } = state.me;
  return card(
    "Balances",
    facts(
      ["Your deposit", tokens(deposit)],
      Number(backing) && ["Of it, backing bids", tokens(backing)],
      Number(leaving) && ["Of it, being withdrawn", tokens(leaving)],
      ["In your wallet", tokens(wallet)],
    ),
    quiet(
      "The market's contract holds your deposit. Bills come out of it, and earnings go into it.",
    ),
    Number(deposit) > 0 && link("", "Make a bid"),
  );
}

function depositCard() {
  const status = feedback();
  async function deposit(amount, progress) {
    await sendCalls("deposit", { amount }, progress);
    return `You deposited ${exactTokens(amount)}.`;
  }
  const form = amountForm("deposit", "Deposit", () => minus(state.me.wallet, "0"), status, deposit);
  return card("Deposit", live(() => state.me?.meter_key, meterKey), form, status.element);
}

function meterKey() {
  const key = state.me.meter_key;
  if (!key) return quiet("You have no meter, so you are billed as scheduled.");
  return [
    quiet("Whoever holds this key can bill you. Deposit only if it is your meter's."),
    h("p", {}, h("code", {}, key)),
  ];
}

function withdrawalCard() {
  const status = feedback();
  async function ask(amount, progress) {
    await sendCalls("withdrawal", { amount }, progress);
    return `You asked for ${exactTokens(amount)}.${Number(state.me?.leaving) ? "" : " It is in your wallet."}`;
  }
  async function collect(progress) {
    await sendCalls("claim", {}, progress);
    return "The tokens are in your wallet.";
  }
  function secondStep() {
    const { claimable, leaving } = state.me;
    if (Number(claimable)) return status.button(`Collect ${tokens(claimable)}`, collect, "primary");
    return (
      Number(leaving) > 0 &&
      note("info", `${tokens(leaving)} can be collected here once the running rounds end.`)
    );
  }
  const free = () => minus(state.me.deposit, state.me.leaving);
  return card(
    "Withdraw",
    amountForm("withdraw", "Ask to withdraw", free, status, ask),
    quiet(
      "First you ask. Rounds that are already running can still bill you, so you collect when they ",
      "have ended. If none is running, you are paid at once.",
    ),
    live(() => [state.me?.claimable, state.me?.leaving], secondStep),
    status.element,
  );
}

function amountForm(verb, action, most, status, task) {
  const input = h("input", {
    name: verb,
    inputmode: "decimal",
    autocomplete: "off",
    required: true,
  });
  const submit = h("button", { class: "primary" }, action);
  const all = h("button", { type: "button", onclick: () => (input.value = most()) }, "Fill in all");
  function onsubmit(event) {
    event.preventDefault();
    status.run(submit, async (progress) => {
      const done = await task(readAmount(input.value), progress);
      input.form.reset();
      return done;
    });
  }
  return h(
    "form",
    { class: "stack", onsubmit },
    field(`Tokens to ${verb}`, input),
    row(submit, all),
  );
}

/** Some phones' keypads have only a decimal comma. "1,000" could be one or a thousand. */
function readAmount(typed) {
  const amount = typed.trim().replace(",", ".");
  if (/^[1-9]\d{0,2},\d{3}$/.test(typed.trim())) {
    throw new Error("Leave out the comma for thousands, or use a point for decimals.");
  }
  if (!/^(\d+\.?\d*|\.\d+)$/.test(amount) || !Number(amount)) {
    throw new Error("Give an amount above zero, such as 25 or 12.50.");
  }
  return amount;
}

function accountCard() {
  const { wallet, account } = state.session;
  return card(
    "Your account",
    h("p", {}, h("code", {}, account)),
    wallet.isThrowaway &&
      note(
        "warn",
        "This is a throwaway key. The playground can sign with it, and it is lost when you clear this ",
        "browser's data. Never send anything of value to it.",
      ),
    row(h("button", { type: "button", onclick: () => signOut() }, "Sign out")),
  );
}
