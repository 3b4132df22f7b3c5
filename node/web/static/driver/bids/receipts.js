// Receipts, kept as the exact text that the node sent.

import { text } from "../../shell/api.js";
import { save } from "../../shell/files.js";
import { session, state } from "../../shell/state.js";
import { kept } from "../../shell/storage.js";

const MOST_KEPT = 500;

const shelfOf = (account) => `receipts/${state.market.market}/${account}`;

/** Returns whether it will outlast this page. */
export function keepReceipt(account, receipt) {
  const others = (kept.get(shelfOf(account)) ?? []).filter((each) => each !== receipt);
  return kept.set(shelfOf(account), [receipt, ...others].slice(0, MOST_KEPT));
}

/** The member's own in a round, newest first. */
export function receiptsOf(round) {
  const all = (kept.get(shelfOf(session().account)) ?? []).map(describe);
  return all.filter((receipt) => receipt.round === round);
}

/** A bid that was sent from elsewhere gives the same receipt when it is sent again. */
export async function receiptFor(standing) {
  const { account } = session();
  const { acknowledgement, bid } = standing.receipt;
  const held = receiptsOf(standing.round).find(
    (each) => each.hash === acknowledgement.message_hash,
  );
  if (held) return held;
  const fetched = await text("v1/bids", bid);
  keepReceipt(account, fetched);
  return describe(fetched);
}

export function saveReceipt({ round, hash, content }) {
  save(`receipt-${round}-${hash.slice(2, 10)}.json`, content);
}

function describe(content) {
  const { acknowledgement, bid } = JSON.parse(content);
  const { round, message_hash: hash, received_at: seconds } = acknowledgement;
  return { round, hash, content, kind: bid ? "bid" : "cancellation", receivedAt: seconds * 1000 };
}
