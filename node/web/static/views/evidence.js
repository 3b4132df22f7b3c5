// Why a round can be trusted: its auditors' verdicts, and its transactions.

import { h } from "../dom.js";
import { counted, plain, short } from "../format.js";
import { badge, card, folded, list, note, quiet, row, table } from "../parts.js";
import { state } from "../state.js";

const STEPS = {
  open: "Round opened",
  book: "Bids and price posted",
  offers: "Flexibility offers posted",
  commit: "Record sealed",
  meters: "Meter readings sealed",
  pay: "Members paid",
  void: "Round called off",
};

export function auditorsCard(round, verdicts) {
  const entry = (auditor) => {
    const verdict = verdicts.find((each) => each.auditor === auditor);
    return [
      row(h("strong", { title: auditor }, short(auditor)), verdictBadge(round, auditor, verdict)),
      verdict?.findings.map((finding) => note("bad", finding)),
    ];
  };
  return card(
    "Auditors",
    h(
      "p",
      {},
      `Auditors work the round out again. No money moves until ${round.quorum} of the ${round.auditors.length} sign.`,
    ),
    list(round.auditors.map(entry)),
    quiet(
      state.market.playground
        ? "A playground may play its auditors itself, so these are no independent check."
        : "This is the operator's copy. Each auditor also publishes its verdicts itself.",
    ),
  );
}

function verdictBadge(round, auditor, verdict) {
  if (round.attesters.includes(auditor)) return badge("good", "Signed");
  if (!verdict)
    return badge(
      "info",
      ["settled", "void"].includes(round.stage) ? "No verdict" : "No verdict yet",
    );
  if (!verdict.outcome_hash) return badge("bad", "Refused");
  const superseded = round.result_hash !== null && verdict.result_hash !== round.result_hash;
  return superseded ? badge("warn", "Signed another result") : badge("good", "Signed");
}

export function transactionsCard(round, transactions) {
  const name = (sent) => STEPS[sent.step] ?? sent.step;
  function line(step) {
    const sent = transactions.filter((each) => name(each) === step);
    return [step, plain(sent.length), plain(sent.reduce((gas, each) => gas + each.gas, 0))];
  }
  const hashed = (label, hash) => hash && [quiet(label), h("code", {}, hash)];
  const hashes = [
    hashed("The market's contract", state.market.market),
    ...transactions.map((sent) => hashed(`${name(sent)}, block ${sent.block}`, sent.hash)),
    hashed("The round's terms", round.terms_hash),
    hashed("The round's result", round.result_hash),
  ];
  return card(
    "On the chain",
    h("p", {}, `${counted(transactions.length, "transaction")} on chain ${state.market.chain_id}.`),
    table(["Step", "Count", "Gas"], [...new Set(transactions.map(name))].map(line)),
    folded("Addresses and hashes", list(hashes.filter(Boolean))),
  );
}
