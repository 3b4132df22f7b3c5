// The key by which this browser signs in as the operator. It is kept apart from a driver's key,
// and it opens sessions only: the contract does not know it.

import { keySigner } from "./keys.js";
import { state } from "./state.js";
import { kept } from "./storage.js";

export const PASS = "pass";

const shelf = () => `pass/${state.market.market}`;

/** @returns {{address: string, secret: string, expiresAt?: string} | null} */
export const keptPass = () => kept.get(shelf());
export const keepPass = (pass) => kept.set(shelf(), pass);
export const passSigner = (pass) => ({
  ...keySigner(state.market.operator, pass.secret),
  id: PASS,
});
