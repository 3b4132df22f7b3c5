// What the pages know, and who hears when it changes.

import { kept } from "./storage.js";

export const state = {
  market: null, // GET /v1/market
  round: null, // The round that takes bids, with its `site`.
  stages: "", // Those of the recent rounds.
  progress: "", // Changes when a recent round may have moved on.
  clockAhead: 0, // Chain time less the device's, in milliseconds.
  trouble: null, // Why the node cannot be read.
  deviceTime: kept.get("device-time") === true,
  wallets: [],
  session: null, // {wallet, account, token}
  me: null, // GET /v1/me
  wrongChain: false,
  signedOutBecause: null,
};

const listeners = [];

export function onChange(listener) {
  listeners.push(listener);
}

export function change(changes) {
  Object.assign(state, changes);
  for (const listener of listeners) listener();
}
