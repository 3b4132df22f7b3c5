// An account that needs no wallet. Its own key is twelve words, which are its backup.
//
// On contract 2 the browser gets a device key, which bids and agrees to stays but moves no money,
// and it forgets the words once their owner has saved them.

import { ethers, keptKey, keySigner } from "../../shell/keys.js";
import { session, state } from "../../shell/state.js";
import { html, useId } from "../../shell/view.js";

export async function newKey() {
  const made = (await ethers()).Wallet.createRandom();
  return {
    account: made.address.toLowerCase(),
    secret: made.privateKey,
    words: made.mnemonic?.phrase,
  };
}

/** It needs no words, which take a slow phone a second to turn into a key. */
export async function newDeviceKey() {
  const { computeAddress, hexlify, randomBytes } = await ethers();
  const secret = hexlify(randomBytes(32));
  return { account: computeAddress(secret).toLowerCase(), secret };
}

/** Numbers and other marks between the words, as in the saved file, do no harm. */
export async function keyOf(typed) {
  const words = (typed.toLowerCase().match(/[a-z]+/g) ?? []).join(" ");
  const { Mnemonic, Wallet } = await ethers();
  if (!Mnemonic.isValidMnemonic(words)) {
    throw new Error("Those are not the twelve words of a backup. Check their spelling and order.");
  }
  const { address, privateKey } = Wallet.fromPhrase(words);
  return { account: address.toLowerCase(), secret: privateKey, words };
}

/** Whether this browser has the one copy of an account that holds real money. */
export function holdsOnlyCopy() {
  const key = keptKey();
  return Boolean(key?.words && !key.saved && !state.market.playground);
}

/** The key that this browser keeps, if it is the one that is signed in. */
export function signedInKey() {
  const key = keptKey();
  return session().signer.id === "key" && key?.account === session().account ? key : null;
}

const needsWords = () => Boolean(signedInKey()?.device && !signedInKey()?.words);

/** Who signs what a device key may not. `typed` is the value of an `OwnerField`. */
export async function ownerSigner(typed) {
  const held = signedInKey();
  if (!held?.device) return session().signer;
  const { account, secret } = await keyOf(held.words ?? typed);
  if (account !== held.account) throw new Error("Those words are another account's backup.");
  return keySigner(account, secret);
}

export const OwnerField = () => (needsWords() ? html`<${WordsField} />` : null);

export function WordsField() {
  const id = useId();
  return html`<div class="field">
    <label for=${id}>Your backup's twelve words</label>
    <textarea id=${id} name="words" rows="3" required autocomplete="off" autocapitalize="none" spellcheck=${false} />
  </div>`;
}
