// The deposit, and all that has gone in and out of it.

import { money } from "../../shell/format.js";
import { shown } from "../../shell/loading.js";
import { Card, Columns, Facts, Quiet, Stack } from "../../shell/parts.js";
import { state } from "../../shell/state.js";
import { html } from "../../shell/view.js";
import { wayIn } from "../account/sign-in.js";
import { depositNote } from "../notices.js";
import { me, useOverview } from "../own.js";
import { CapCard } from "./cap.js";
import { MovementsCard } from "./movements.js";
import { DepositCard, WithdrawalCard } from "./transfers.js";

export const MoneyPage = () => wayIn() ?? html`<${Money} />`;

function Money() {
  return shown(
    useOverview(),
    (overview) => html`<${Columns}>
      <${Stack}><${BalanceCard} overview=${overview} /><${MovementsCard} /><//>
      <${Stack}>
        <${DepositCard} overview=${overview} />
        ${state.site.bills_stays && html`<${CapCard} overview=${overview} />`}
        <${WithdrawalCard} overview=${overview} />
      <//>
    <//>`,
  );
}

/** @param {{overview: Api.Overview}} props */
function BalanceCard({ overview }) {
  const { deposit, backing, leaving, wallet } = me();
  const some = (name, amount) => Number(amount) > 0 && [name, money(amount)];
  const pairs = [
    Number(deposit) !== Number(overview.available) && ["Your deposit", money(deposit)],
    some("Charging not yet billed", overview.unbilled),
    some("You owe", overview.owed),
    some("Being withdrawn", leaving),
    some("Backing your bids", backing),
    some("In your wallet", wallet),
  ];
  return html`<${Card} title="Balance">
    <p class="big">${money(overview.available)}</p>
    ${depositNote(overview)}
    ${pairs.some(Boolean) && html`<${Facts} pairs=${pairs} />`}
    <${Quiet}>The market's contract holds your deposit. Bills come out of it once the auditors have checked them.<//>
  <//>`;
}
