// A playground's stand-in for a wallet. The node signs, with a key that it derives from a random
// ticket which this browser keeps.

import { post } from "./api.js";
import { kept } from "./storage.js";
import { toHex } from "./wallet.js";

function ask(route, fields = {}) {
  if (!kept.get("ticket")) kept.set("ticket", toHex(crypto.getRandomValues(new Uint8Array(32))));
  return post(`web/throwaway/${route}`, { ticket: kept.get("ticket"), ...fields });
}

export const throwaway = {
  id: "throwaway",
  isThrowaway: true,
  account: () => ask("account"),
  listen: () => () => {},
  isOnChain: async () => true,
  signText: (account, text) => ask("text", { text }),
  signDraft: (account, draft) => ask("message", { message: draft.body }),
  send: (account, { to, data }) => ask("transaction", { to, data }),
};
