// What a member does: the node drafts it, and the wallet or this device's key signs it.

import { post, statusOf, text } from "../shell/api.js";
import { refresh } from "../shell/polling.js";
import { session } from "../shell/state.js";
import { keepReceipt } from "./bids/receipts.js";

const PURPOSES = {
  approve: "Allow the market to take the amount",
  deposit: "Confirm the deposit",
  withdraw: "Confirm the withdrawal",
  claim: "Confirm the collection",
};

/** Sign and send a "bid" or a "cancellation". Returns a sentence about its receipt. */
export async function sendMessage(kind, fields, progress) {
  const { signer, account } = session();
  try {
    const draft = await post(`v1/drafts/${kind}`, fields);
    if (!signer.silent) progress(`Sign the ${kind} in your wallet. Signing is free…`);
    const body = { ...draft.body, signature: await signer.signTyped(account, draft.typed_data) };
    // The answer alone may have been lost, and sending twice is harmless.
    const send = () => text(`.${draft.path}`, body);
    const receipt = await send().catch((error) =>
      statusOf(error) ? Promise.reject(error) : send(),
    );
    const keeping = keepReceipt(account, receipt)
      ? "Its receipt is kept in this browser."
      : "This browser cannot keep its receipt, so download it.";
    return [keeping, ...draft.warnings].join(" ");
  } finally {
    await refresh();
  }
}

/** Send the transactions of a "deposit", a "withdrawal" or a "claim". */
export async function sendCalls(kind, fields, progress) {
  const { signer, account } = session();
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
