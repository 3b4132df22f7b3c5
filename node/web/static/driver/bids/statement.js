// An itemised statement, and the file that `phaseledger verify` checks.

import { download } from "../../shell/files.js";
import { kwh, money, perKwh, price, signedMoney } from "../../shell/format.js";
import { Action, useTask } from "../../shell/forms.js";
import { Card, Folded, Note, Quiet, Row, Table } from "../../shell/parts.js";
import { state } from "../../shell/state.js";
import { dayTime } from "../../shell/times.js";
import { html } from "../../shell/view.js";
import { rpcUrl } from "../../shell/wallet.js";
import { simulatedBadge } from "../../shell/words.js";
import { totalWords } from "./words.js";

const MEANINGS = {
  auction: "Traded with other members",
  uncollected: "The part of a price beyond the grid's that the other side did not pay",
  cso_trade: "Traded with the station",
  posted: "What anyone pays or gets, with a bid or without",
  deviation: "Metered less scheduled, at the grid's prices",
  unbalance: "For loading the phases unevenly, or evening them",
  flexibility: "For relieving the feeder when asked",
  balancing: "For your converter's help with the phases",
  arrears: "What your deposit could not cover",
  arrears_repaid: "What you owed from earlier rounds",
};

const exactly = (amount) => signedMoney(amount, 6);

/** @param {{round: Api.RoundDetail, statement: Api.StatementView | null}} props */
export function StatementCard({ round, statement }) {
  if (!statement) return html`<${Card} title="Statement"><${Quiet}>${whyNone(round)}<//><//>`;
  const tone = Number(statement.arrears) > 0 ? "warn" : "info";
  return html`<${Card} title="Statement" aside=${simulatedBadge(statement)}>
    <p class="lead">${totalWords(statement)}</p>
    ${statement.energy_kwh !== null && html`<p>${energyWords(statement)}</p>`}
    <${Table} label="Items" header=${["Item", state.site.currency ? "Amount" : "Tokens"]} rows=${statement.lines.map(line)}
      total=${["Total", exactly(statement.total)]} />
    ${statement.notes.map((words) => html`<${Note} tone=${tone}>${plainly(words)}<//>`)}
    ${statement.metering && html`<${Quiet}>Meter: ${statement.metering}.<//>`}
    <${Proof} ...${statement} />
  <//>`;
}

const plainly = (text) => text.replace(/^CSO/, "Station").replace("CSO", "station operator");

/** @param {Api.StatementView} statement */
function energyWords({ energy_kwh: energy, price: rate, at_tariff: tariff, saving }) {
  const size = (amount) => amount.replace("-", "");
  const flow = `You ${Number(energy) < 0 ? "gave" : "took"} ${kwh(size(energy))}`;
  const words = `${flow} ${rate === null ? "on balance" : `at ${perKwh(rate)}`}.`;
  if (!Number(saving)) return `${words} That is what the tariff gives.`;
  const otherwise = `${Number(tariff) > 0 ? "earned" : "cost"} ${money(size(tariff))}`;
  const gain = `${Number(saving) > 0 ? "gain" : "give back"} ${money(size(saving))}`;
  return `${words} At the tariff it would have ${otherwise}, so you ${gain}.`;
}

function whyNone(round) {
  if (round.stage === "void") return round.notice;
  if (round.stage === "settled") return "You have no statement in this round.";
  return `It comes once the auditors have checked the round, after ${dayTime(round.readings_due_at, round)}.`;
}

/** @param {Api.StatementLine} line */
function line({ item, name, energy_kwh: energy, price: rate, amount }) {
  const quantity = energy !== null && kwh(energy) + (rate === null ? "" : ` at ${price(rate)}`);
  const detail = [MEANINGS[item], quantity].filter(Boolean).join(": ");
  return [html`${plainly(name)}<${Quiet}>${detail}<//>`, exactly(amount)];
}

function Proof({ round, account }) {
  const task = useTask();
  const name = `statement-${round}-${account.slice(2, 10)}.json`;
  const save = () => download(`v1/rounds/${round}/statements/${account}/proof`, name);
  const rpc = state.market.rpc_path ? rpcUrl() : "YOUR_RPC_URL";
  return html`
    <${Row}><${Action} task=${task} job=${save}>Download statement<//><//>
    ${task.status}
    <${Folded} summary="Check it yourself">
      <${Quiet}>This checks the file against the chain: the auditors signed it, and that much was moved.<//>
      <code>phaseledger verify ${name} --rpc ${rpc} --market ${state.market.market}</code>
    <//>`;
}
