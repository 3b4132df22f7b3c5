// A key that this browser keeps, in place of a wallet.

import { state } from "./state.js";
import { kept } from "./storage.js";
import { rpcUrl } from "./wallet.js";

/** The Ethereum library is large, so it loads only when something is signed or checked. */
export const ethers = () => import("../vendor/ethers.js");

/**
 * @typedef {object} KeptKey
 * @property {string} account
 * @property {string} secret The account's own key, or that of one of its devices.
 * @property {string} [device] The address of `secret`, if that is a device's.
 * @property {string} [words] The account's backup. A device forgets it once it is `saved`.
 * @property {boolean} [saved]
 */

const shelf = () => `key/${state.market.market}`;

/** @returns {KeptKey | null} */
export const keptKey = () => kept.get(shelf());

/**
 * Returns whether it will outlast this page.
 * @param {KeptKey | null} key
 */
export function keepKey(key) {
  if (key) navigator.storage?.persist?.();
  return kept.set(shelf(), key);
}

/** @returns {import("./state.js").Signer} */
export function keySigner(account, secret) {
  const key = async () => new (await ethers()).Wallet(secret);
  return {
    id: "key",
    name: "this device",
    silent: true,
    account: async () => account,
    listen: () => () => {},
    isOnChain: async () => true,
    switchChain: async () => {},
    signText: async (_account, text) => (await key()).signMessage(text),
    async signTyped(_account, { domain, types: { EIP712Domain: _, ...types }, message }) {
      return (await key()).signTypedData(domain, types, message);
    },
    async send(_account, { to, data }, onSent) {
      if (!state.market.rpc_path) {
        throw new Error("On this network that takes a wallet. Import your backup into one.");
      }
      const options = { staticNetwork: true, cacheTimeout: -1, pollingInterval: 500 };
      const chain = new (await ethers()).JsonRpcProvider(rpcUrl(), state.market.chain_id, options);
      try {
        const sent = await (await key()).connect(chain).sendTransaction({ to, data });
        onSent();
        await sent.wait();
      } finally {
        chain.destroy();
      }
    },
  };
}
