// Failures and the market's terms, in plain words.

import { sentence } from "./format.js";
import { Badge } from "./parts.js";
import { html } from "./view.js";

// By the codes of EIP-1193 and EIP-1474.
const WALLET_ERRORS = new Map([
  [4001, "You declined in your wallet, so this was not done."],
  [4100, "Your wallet has not allowed this page to use the account. Sign out and connect again."],
  [4200, "Your wallet cannot do this. Try another wallet."],
  [4900, "Your wallet is offline. Open it and try again."],
  [-32002, "Your wallet is still waiting for your answer to an earlier request. Open it."],
]);
const STAGES = {
  bidding: ["info", "Taking bids"],
  closing: ["info", "Closing"],
  cleared: ["info", "Not yet paid"],
  paying: ["info", "Being paid"],
  settled: ["good", "Paid"],
  void: ["bad", "Called off"],
};
const OUTCOMES = {
  filled: ["good", "Filled"],
  "part-filled": ["warn", "Partly filled"],
  unfilled: ["warn", "Not filled"],
  void: ["bad", "Called off"],
};

export function explain(error) {
  const said = String(error?.shortMessage ?? error?.message ?? error).slice(0, 400);
  return WALLET_ERRORS.get(error?.code) ?? sentence(said);
}

const badge = ([tone, text]) => html`<${Badge} tone=${tone}>${text}<//>`;

export const simulatedBadge = (round) => round.simulated && badge(["warn", "Simulated"]);
export const roundBadges = (round) => [simulatedBadge(round), badge(STAGES[round.stage])];
export const outcomeBadge = (bid) => badge(OUTCOMES[bid.outcome]);
export const outcomeName = (bid) => OUTCOMES[bid.outcome][1];
