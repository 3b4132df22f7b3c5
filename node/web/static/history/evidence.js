// Why a round can be trusted: its auditors' verdicts, and its transactions.

import { counted, plain } from "../shell/format.js";
import { Badge, Card, Folded, List, Note, Quiet, Table } from "../shell/parts.js";
import { state } from "../shell/state.js";
import { html } from "../shell/view.js";
import { Explored } from "./explorer.js";

const STEPS = {
  open: "Round opened",
  book: "Bids and price posted",
  offers: "Flexibility offers posted",
  commit: "Record sealed",
  meters: "Meter readings sealed",
  pay: "Members paid",
  void: "Round called off",
};

export function AuditorsCard({ round, verdicts }) {
  function entry(auditor) {
    const verdict = verdicts.find((each) => each.auditor === auditor);
    const [tone, text] = standing(round, auditor, verdict);
    return html`
      <div class="heading"><${Explored} kind="address" value=${auditor} /><${Badge} tone=${tone}>${text}<//></div>
      ${verdict?.findings.map((finding) => html`<${Note} tone="bad">${finding}<//>`)}`;
  }
  const source = state.market.playground
    ? "A playground may play its auditors itself, so these are no independent check."
    : "This is one node's copy. Each auditor publishes its own verdicts.";
  return html`<${Card} title="Auditors">
    <p>Auditors work the round out again. No money moves until ${round.quorum} of the ${round.auditors.length} sign.</p>
    <${List} items=${round.auditors.map(entry)} />
    <${Quiet}>${source}<//>
  <//>`;
}

function standing(round, auditor, verdict) {
  if (round.attesters.includes(auditor)) return ["good", "Signed"];
  const ended = ["settled", "void"].includes(round.stage);
  if (!verdict) return ["info", ended ? "No verdict" : "No verdict yet"];
  if (!verdict.outcome_hash) return ["bad", "Refused"];
  const superseded = round.result_hash !== null && verdict.result_hash !== round.result_hash;
  return superseded ? ["warn", "Signed another result"] : ["good", "Signed"];
}

export function TransactionsCard({ round, transactions }) {
  const name = (sent) => STEPS[sent.step] ?? sent.step;
  function line(step) {
    const sent = transactions.filter((each) => name(each) === step);
    return [step, plain(sent.length), plain(sent.reduce((gas, each) => gas + each.gas, 0))];
  }
  const hashed = (label, value, kind) =>
    value &&
    html`<${Quiet}>${label}<//>${kind ? html`<${Explored} kind=${kind} value=${value} whole />` : html`<code>${value}</code>`}`;
  const hashes = [
    hashed("The market's contract", state.market.market, "address"),
    ...transactions.map((sent) => hashed(`${name(sent)}, block ${sent.block}`, sent.hash, "tx")),
    hashed("The round's terms", round.terms_hash),
    hashed("The round's result", round.result_hash),
  ];
  const summary = state.site.explorer ? "Each in the chain's explorer" : "Addresses and hashes";
  return html`<${Card} title="On the chain">
    <p>${counted(transactions.length, "transaction")} on chain ${state.market.chain_id}.</p>
    <${Table} label="Transactions" header=${["Step", "Count", "Gas"]}
      rows=${[...new Set(transactions.map(name))].map(line)} />
    <${Folded} summary=${summary}><${List} items=${hashes.filter(Boolean)} /><//>
  <//>`;
}
