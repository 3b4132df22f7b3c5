// An itemised statement, and the file that `phaseledger verify` checks.

import { text } from "../api.js";
import { h } from "../dom.js";
import { feedback } from "../feedback.js";
import { kwh, price, signed, tokens } from "../format.js";
import { card, folded, note, quiet, row, table } from "../parts.js";
import { save } from "../receipts.js";
import { state } from "../state.js";
import { dayTime } from "../times.js";
import { rpcUrl } from "../wallet.js";
import { simulatedBadge } from "./words.js";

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

export function totalWords({ total }) {
  if (!Number(total)) return "You paid nothing.";
  return total.startsWith("-")
    ? `You paid ${tokens(total.slice(1))} from your deposit.`
    : `You received ${tokens(total)} into your deposit.`;
}

export function statementCard(round, statement) {
  if (!statement) return card("Statement", quiet(whyNone(round)));
  return card(
    ["Statement", simulatedBadge(statement)],
    h("p", { class: "lead" }, totalWords(statement)),
    statement.summary !== "" && h("p", {}, statement.summary),
    table(["Item", "Tokens"], statement.lines.map(line), ["Total", signed(statement.total)]),
    statement.notes.map((words) => note(Number(statement.arrears) > 0 ? "warn" : "info", words)),
    statement.metering !== "" && quiet(`Meter: ${statement.metering}.`),
    proof(statement),
  );
}

function whyNone(round) {
  if (round.stage === "void") return round.notice;
  if (round.stage === "settled") return "You have no statement in this round.";
  return `It comes once the auditors have checked the round, after ${dayTime(round, round.readings_due_at)}.`;
}

function line({ item, name, energy_kwh: energy, price: rate, amount }) {
  const quantity = energy !== null && kwh(energy) + (rate === null ? "" : ` at ${price(rate)}`);
  const detail = [MEANINGS[item], quantity].filter(Boolean).join(": ");
  return [[name, quiet(detail)], signed(amount)];
}

function proof({ round, account }) {
  const status = feedback();
  const name = `statement-${round}-${account.slice(2, 10)}.json`;
  const download = async () =>
    save(name, await text(`v1/rounds/${round}/statements/${account}/proof`));
  const rpc = state.market.rpc_path ? rpcUrl() : "YOUR_RPC_URL";
  return [
    row(status.button("Download statement", download)),
    status.element,
    folded(
      "Check it yourself",
      quiet(
        "This checks the file against the chain: the auditors signed it, and that much was moved.",
      ),
      h("code", {}, `phaseledger verify ${name} --rpc ${rpc} --market ${state.market.market}`),
    ),
  ];
}
