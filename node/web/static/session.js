// Signing in with a wallet (EIP-4361), and staying in step with it.

import { get, post } from "./api.js";
import { change, state } from "./state.js";
import { kept, keptForTab } from "./storage.js";
import { throwaway } from "./throwaway.js";

let stopListening = () => {};

export const welcomesNewcomers = () => Boolean(state.market.playground?.grant);

export async function signIn(wallet, progress = () => {}) {
  if (!wallet.isThrowaway) progress("Allow the connection in your wallet…");
  const account = await wallet.account(true);
  if (!account) throw new Error("Your wallet has no account to offer. Unlock it and try again.");
  if (!wallet.isThrowaway) progress("Sign the message in your wallet. It moves no money…");
  const token = await newToken(wallet, account);
  await begin({ wallet, account, token });
}

/** Carry on after a reload, if that needs nothing of the visitor. */
export async function resume() {
  const { market, id, account, token } = keptForTab.get("session") ?? {};
  const wallet = state.wallets.find((each) => each.id === id);
  if (wallet && market === state.market.market && (await wallet.account(false)) === account) {
    await begin({ wallet, account, token });
  } else if (kept.get("throwaway-market") === state.market.market && welcomesNewcomers()) {
    await signIn(throwaway);
  }
}

export function signOut(because = null) {
  stopListening();
  keptForTab.set("session", null);
  kept.set("throwaway-market", null);
  change({ session: null, me: null, wrongChain: false, signedOutBecause: because });
}

export async function refreshAccount() {
  const { session } = state;
  if (!session) return;
  try {
    const me = await accountOf(session);
    if (state.session === session) change({ me });
  } catch (error) {
    if (error.status !== 401) throw error;
    if (state.session === session)
      signOut("Your session has ended. Your bids and money are as you left them.");
  }
}

export function joinPlayground({ wallet, token }) {
  return post("v1/playground/members", { deposit: wallet.isThrowaway }, token);
}

async function newToken(wallet, account) {
  const { message, nonce } = await post("v1/challenges", { account });
  const signature = await wallet.signText(account, message);
  return (await post("v1/sessions", { account, nonce, signature })).token;
}

/** A throwaway key's session renews itself. A wallet is never made to pop up unasked. */
async function accountOf(session) {
  const read = () => get("v1/me", {}, session.token);
  try {
    return await read();
  } catch (error) {
    if (error.status !== 401 || !session.wallet.isThrowaway) throw error;
    session.token = await newToken(session.wallet, session.account);
    return read();
  }
}

async function begin(session) {
  const { wallet, account, token } = session;
  const { market } = state.market;
  let me = await accountOf(session);
  if (wallet.isThrowaway && !me.member) {
    await joinPlayground(session);
    me = await accountOf(session);
  }
  stopListening();
  stopListening = wallet.listen({
    accountsChanged([chosen]) {
      if (chosen?.toLowerCase() === account) return;
      signOut(chosen ? "Your wallet changed to another account." : "Your wallet has disconnected.");
    },
    chainChanged: (id) => change({ wrongChain: Number(id) !== state.market.chain_id }),
  });
  keptForTab.set("session", { market, id: wallet.id, account, token });
  kept.set("throwaway-market", wallet.isThrowaway ? market : null);
  change({ session, me, wrongChain: !(await wallet.isOnChain()), signedOutBecause: null });
}
