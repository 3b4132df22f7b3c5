// What a member does: the node drafts it, and the wallet or this device's key signs it.

import { post, statusOf, text } from "../shell/api.js";
import { refresh } from "../shell/polling.js";
import { session } from "../shell/state.js";
import { keepReceipt } from "./bids/receipts.js";

// A mandate has to name an end. Its owner can revoke it at any time.
const NO_END = "2100-01-01T00:00:00Z";
const PURPOSES = {
  approve: "Allow the market to take the amount",
  deposit: "Confirm the deposit",
  withdraw: "Confirm the withdrawal",
  claim: "Confirm the collection",
};

/** The draft's body with its signature. */
export async function signed(draft, signer, account, progress) {
  if (!signer.silent) progress("Sign in your wallet. Signing is free…");
  return { ...draft.body, signature: await signer.signTyped(account, draft.typed_data) };
}

/** The answer alone may have been lost, and sending what is signed twice is harmless. */
export function deliver(path, body) {
  const send = () => text(`.${path}`, body);
  return send().catch((error) => (statusOf(error) ? Promise.reject(error) : send()));
}

/** Draft, sign and send. Returns the draft, and the node's answer as it came. */
export async function sendSigned(kind, fields, progress, signer = session().signer) {
  const { account } = session();
  try {
    const draft = await post(`v1/drafts/${kind}`, fields);
    const body = await signed(draft, signer, account, progress);
    if (draft.permit) body.permit = await signer.signTyped(account, draft.permit);
    progress("Sending…");
    return { draft, answer: await deliver(draft.path, body) };
  } finally {
    await refresh();
  }
}

/** Sign and send a "bid" or a "cancellation". Returns a sentence about its receipt. */
export async function sendMessage(kind, fields, progress) {
  const { account } = session();
  const { draft, answer } = await sendSigned(kind, fields, progress);
  const keeping = keepReceipt(account, answer)
    ? "Its receipt is kept in this browser."
    : "This browser cannot keep its receipt, so download it.";
  return [keeping, ...draft.warnings].join(" ");
}

/** Agree to pay for stays, up to this much a day. Zero takes that back. */
export async function sendMandate(cap, progress) {
  await sendSigned("mandate", { cap_per_day: cap, valid_until: NO_END }, progress);
}

/** Send the transactions of a "deposit", a "withdrawal" or a "claim". */
export async function sendCalls(kind, fields, progress, signer = session().signer) {
  const { account } = session();
  try {
    const calls = await post(`v1/drafts/${kind}`, fields);
    for (const [index, call] of calls.entries()) {
      const step = calls.length > 1 ? `Step ${index + 1} of ${calls.length}. ` : "";
      if (!signer.silent) progress(`${step}${PURPOSES[call.purpose]} in your wallet…`);
      await signer.send(account, call, () => progress(`${step}Waiting for the chain…`));
    }
  } finally {
    await refresh();
  }
}
