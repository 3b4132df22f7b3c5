// Checking a paid round: its auditors' signatures, and the viewer's own statement.

import { counted, exactMoney } from "../../shell/format.js";
import { canonicalJson, insist, parent, structHasher, units } from "./hashing.js";

const OUTCOME =
  "Outcome(uint32 round,bytes32 transcript,bytes32 resultHash,bytes32 statementsRoot,bytes32 paymentsHash)";
const AMOUNT_DIGITS = 24;

/**
 * The round's final outcome. The node names its transactions, and the outcome's hash shows that it
 * has left none out.
 * @param {import("./chain.js").Chain} chain @param {Api.TransactionView[]} transactions
 */
export async function readOutcome(chain, held, transactions) {
  const { concat, keccak256 } = chain.ethers;
  const events = [];
  for (const hash of new Set(transactions.filter((t) => t.step === "pay").map((t) => t.hash))) {
    events.push(...(await chain.events(hash, held.number)));
  }
  const fixed = events.find((event) => event.name === "OutcomeFixed");
  insist(fixed, "None of the transactions that the node names paid this round.");
  const chunks = events
    .filter((event) => event.name === "PaymentsChecked" && event.outcomeHash === fixed.outcomeHash)
    .sort((a, b) => Number(a.index - b.index))
    .map((event) => event.payments);
  const paymentsHash = keccak256(concat(chunks.map((chunk) => keccak256(chunk))));
  const hash = structHasher(chain.ethers, OUTCOME)({ ...held, round: held.number, paymentsHash });
  insist(hash === fixed.outcomeHash, "The node leaves out some of this round's payments.");
  const attesters = [...fixed.attesters].map((each) => each.toLowerCase());
  return { hash, attesters, transaction: fixed.hash, payments: concat(chunks).slice(2) };
}

/** @param {import("./chain.js").Chain} chain @param {Api.RoundDetail} round */
export async function checkAuditors(chain, round, held, outcome, skipped) {
  insist(
    round.result_hash === held.resultHash,
    "The result is not the one that the contract paid.",
  );
  insist(
    [...round.attesters].sort().join() === [...outcome.attesters].sort().join(),
    "The auditors that are shown as having signed are not those on the chain.",
  );
  const calls = await chain.settlements(outcome.transaction);
  const signatures = calls.flatMap((call) => split(chain, call.signatures));
  const signers = signatures.map((signature) => chain.signer(outcome.hash, signature));
  const found = outcome.attesters.filter((auditor) => signers.includes(auditor)).length;
  const rest = outcome.attesters.length - found;
  if (rest) {
    skipped.push(
      `The signatures of ${counted(rest, "auditor")}, which only the contract could read.`,
    );
  }
  return `The contract paid on the word of ${counted(outcome.attesters.length, "auditor")}, of whose signatures this browser confirms ${found}.`;
}

function split(chain, packed) {
  if (chain.version === 1) return (packed.slice(2).match(/.{130}/g) ?? []).map((hex) => `0x${hex}`);
  try {
    const coder = chain.ethers.AbiCoder.defaultAbiCoder();
    return [...coder.decode(["address[]", "uint256", "bytes[]"], packed)[2]];
  } catch {
    return [];
  }
}

/**
 * `proven` is the statement's record with its proof, and `shown` what the pages show of it. Both
 * are null if the node says that the account has none.
 * @param {import("./chain.js").Chain} chain @param {Api.StatementView | null} shown
 */
export async function checkStatement(chain, held, outcome, account, proven, shown) {
  const { ethers } = chain;
  const decimals = Number(await chain.call(chain.market, "decimals"));
  const moved = await paymentOf(chain, outcome, account);
  const amount = exactMoney(ethers.formatUnits(moved < 0n ? -moved : moved, decimals));
  const way = `${amount} ${moved < 0n ? "out of" : "into"} your deposit`;
  if (!proven || !shown) {
    insist(!moved, `The contract moved ${way}, and the node withholds the statement.`);
    return "The node has none for you, and the contract moved none of your money.";
  }
  const { statement, proof, format } = proven;
  insist(
    [statement, shown].every((each) => each.account === account && each.round === held.number),
    "It is not yours for this round.",
  );
  const leaf = ethers.id(canonicalJson({ ...statement, kind: "statement", format }));
  insist(
    proof.reduce((node, sibling) => parent(ethers, node, sibling), leaf) === held.statementsRoot,
    "It is not the statement that the auditors signed.",
  );
  const total = statement.lines.reduce((sum, line) => sum + BigInt(line.amount), 0n);
  insist(total === moved, `The contract moved ${way}, which is not its total.`);
  insist(
    signedFigures(statement, total, shown).join() === shownFigures(shown, decimals).join(),
    "The figures that the node shows you are not those of the signed statement.",
  );
  return `It is the one that the auditors signed, and the contract moved exactly its total: ${way}.`;
}

function signedFigures(statement, total, shown) {
  const lines = statement.lines.map((e) => [e.item, e.energy_wh, e.price_micro, e.amount]);
  const tariff = shown.at_tariff === null ? null : statement.at_posted;
  return [total, statement.arrears, statement.cut_wh, tariff, ...lines];
}

/** @param {Api.StatementView} shown */
function shownFigures(shown, decimals) {
  const money = (text) => units(text, decimals);
  const lines = shown.lines.map((e) => [
    e.item,
    units(e.energy_kwh, 3),
    units(e.price, 6),
    money(e.amount),
  ]);
  const totals = [money(shown.total), money(shown.arrears), units(shown.cut_kwh, 3)];
  return [...totals, money(shown.at_tariff), ...lines];
}

/** A payment is its account, or on contract 2 the account's number, and 96 signed bits. */
async function paymentOf(chain, outcome, account) {
  let key = account.slice(2);
  if (chain.version > 1) {
    const number = await chain.attempt(chain.address("members"), "numberOf", account);
    key = (number ?? 0).toString(16).padStart(8, "0");
  }
  const payments =
    outcome.payments.match(new RegExp(`.{${key.length + AMOUNT_DIGITS}}`, "g")) ?? [];
  const own = payments.find((payment) => payment.startsWith(key));
  return own ? BigInt.asIntN(96, BigInt(`0x${own.slice(key.length)}`)) : 0n;
}
