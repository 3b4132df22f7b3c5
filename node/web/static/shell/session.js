// Signing in and out, with a wallet or with a key that this browser keeps.

import { call, statusOf, whenSessionEnds } from "./api.js";
import { keptKey, keySigner } from "./keys.js";
import { keepPass, keptPass, PASS, passSigner } from "./pass.js";
import { change, state } from "./state.js";
import { keptForTab } from "./storage.js";

// A wallet that is locked may never answer, and the page must not wait for it.
const WALLET_MS = 1500;

let stopListening = () => {};
/** @type {Promise<boolean> | null} */
let renewing = null;

/**
 * @param {import("./state.js").Signer} signer
 * @param {(text: string) => void} progress
 */
export async function signIn(signer, progress = () => {}) {
  await begin(await newSession(signer, progress));
}

/**
 * A session that the pages do not show yet.
 * @param {import("./state.js").Signer} signer
 * @param {(text: string) => void} progress
 */
export async function newSession(signer, progress = () => {}) {
  if (!signer.silent) progress("Allow the connection in your wallet…");
  const account = await signer.account(true);
  if (!account) throw new Error("Your wallet has no account to offer. Unlock it and try again.");
  if (!signer.silent) progress("Sign the message in your wallet. It moves no money…");
  return { signer, account, token: await newToken(signer, account) };
}

/** Carry on after a reload, if that needs nothing of the visitor. */
export async function resume() {
  const { market, id, account, token } = keptForTab.get("session") ?? {};
  if ((id ?? PASS) === PASS && (await resumeAsOperator())) return;
  const held = keptKey();
  const own = held && keySigner(held.account, held.secret);
  const signer = [own, ...state.wallets].find((each) => each?.id === id);
  try {
    if (signer && market === state.market.market && (await accountNow(signer)) === account) {
      await begin({ signer, account, token });
    } else if (own) {
      await signIn(own);
    }
  } catch (error) {
    if (statusOf(error) !== 401) throw error;
    change({ signedOutBecause: endWords(signer ?? own) });
  }
}

async function resumeAsOperator() {
  const pass = keptPass();
  try {
    if (pass) await signIn(passSigner(pass));
    return pass !== null;
  } catch (error) {
    if (statusOf(error) !== 401) throw error;
    keepPass(null);
    signOut(endWords(passSigner(pass)));
    return false;
  }
}

/** @param {string | null} because */
export function signOut(because = null) {
  stopListening();
  keptForTab.set("session", null);
  change({ session: null, me: null, wrongChain: false, signedOutBecause: because });
}

export async function refreshAccount() {
  const { session } = state;
  if (!session) return;
  try {
    const me = await accountOf(session);
    if (state.session === session) change({ me });
  } catch (error) {
    if (statusOf(error) !== 401) throw error;
  }
}

/** @param {import("./state.js").Session} session */
export async function begin(session) {
  const { signer, account } = session;
  const me = await accountOf(session);
  stopListening();
  stopListening = signer.listen({
    accountsChanged([chosen]) {
      if (chosen?.toLowerCase() === account) return;
      signOut(chosen ? "Your wallet changed to another account." : "Your wallet has disconnected.");
    },
    chainChanged: (id) => change({ wrongChain: Number(id) !== state.market.chain_id }),
  });
  keep(session);
  change({ session, me, wrongChain: !(await signer.isOnChain()), signedOutBecause: null });
}

// A key's session renews itself. A wallet is never made to pop up unasked.
whenSessionEnds(async (session, refused) => {
  if (session.token !== refused) return true;
  renewing ??= renew(session).finally(() => {
    renewing = null;
  });
  return renewing;
});

async function renew(session) {
  try {
    if (session.signer.silent) {
      session.token = await newToken(session.signer, session.account);
      keep(session);
      return true;
    }
  } catch (error) {
    if (statusOf(error) !== 401) throw error;
  }
  if (state.session === session) signOut(endWords(session.signer));
  return false;
}

const endWords = (signer) =>
  signer?.silent
    ? "This device can no longer sign in to your account."
    : "Your session has ended. Your bids and money are as you left them.";

function keep({ signer, account, token }) {
  keptForTab.set("session", { market: state.market.market, id: signer.id, account, token });
}

async function newToken(signer, account) {
  const ask = (path, body) => call(path, { method: "POST", body, session: null });
  const { message, nonce } = await ask("v1/challenges", { account });
  const signature = await signer.signText(account, message);
  return (await ask("v1/sessions", { account, nonce, signature })).token;
}

function accountNow(signer) {
  const silence = new Promise((resolve) => setTimeout(resolve, WALLET_MS));
  return Promise.race([signer.account(false).catch(() => {}), silence]);
}

function accountOf(session) {
  return state.site.serves === "operator" ? call("v1/me", { session }) : null;
}
