// What all pages know. Views read it directly, and every change draws them again.

import { kept } from "./storage.js";

/**
 * @typedef {object} Signer A wallet, or a key that this browser keeps.
 * @property {string} id
 * @property {string} name
 * @property {boolean} silent It signs without asking the person.
 * @property {(ask: boolean) => Promise<string | undefined>} account
 * @property {(listeners: object) => () => void} listen
 * @property {() => Promise<boolean>} isOnChain
 * @property {() => Promise<void>} switchChain
 * @property {(account: string, text: string) => Promise<string>} signText
 * @property {(account: string, typedData: any) => Promise<string>} signTyped
 * @property {(account: string, call: any, onSent: () => void) => Promise<void>} send
 *
 * @typedef {{signer: Signer, account: string, token: string}} Session
 *
 * @typedef {object} State
 * @property {boolean} ready Views are drawn only once `site` and `market` are known.
 * @property {Api.SiteFacts} site
 * @property {Api.MarketFacts} market
 * @property {Api.RoundSummary[]} recent The newest rounds.
 * @property {number} beat Counts the times that the node was read.
 * @property {string} progress Changes when a recent round may have moved on.
 * @property {number} clockAhead Chain time less the device's, in milliseconds.
 * @property {string | null} trouble Why the node cannot be read.
 * @property {number} heardAt When it last could be.
 * @property {boolean} deviceTime Times are on the device's clock, and not the site's.
 * @property {Signer[]} wallets
 * @property {Session | null} session
 * @property {Api.AccountView | null} me Null at an auditor's node, too.
 * @property {boolean} wrongChain
 * @property {string | null} signedOutBecause
 * @property {string[]} news What the driver was told on joining.
 */

/** @type {any} */
const UNREAD = null;

/** @type {State} */
export const state = {
  ready: false,
  site: UNREAD,
  market: UNREAD,
  recent: [],
  beat: 0,
  progress: "",
  clockAhead: 0,
  trouble: null,
  heardAt: 0,
  deviceTime: kept.get("device-time") === true,
  wallets: [],
  session: null,
  me: null,
  wrongChain: false,
  signedOutBecause: null,
  news: [],
};

const listeners = new Set();

/** Returns a function that stops the listening. */
export function onChange(listener) {
  listeners.add(listener);
  return () => void listeners.delete(listener);
}

/** @param {Partial<State>} changes */
export function change(changes) {
  Object.assign(state, changes);
  for (const listener of listeners) listener();
}

/** The chain's clock, which decides, in milliseconds. */
export const now = () => Date.now() + state.clockAhead;

/** For what only a signed-in visitor can reach. */
export function session() {
  if (!state.session) throw new Error("Sign in first.");
  return state.session;
}
