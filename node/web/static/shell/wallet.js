// Browser wallets: finding them (EIP-6963) and using one (EIP-1193).

import { change, state } from "./state.js";

const RECEIPT_PAUSE_MS = 1000;
const RECEIPT_TRIES = 600;
const DECLINED = 4001;
const UNKNOWN_CHAIN = 4902;

const toHex = (bytes) =>
  `0x${Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("")}`;

export function findWallets() {
  const announced = new Map();
  function publish() {
    const wallets = [...announced.values()];
    if (!wallets.length && "ethereum" in window && window.ethereum) {
      wallets.push(new Wallet("window.ethereum", "your wallet", window.ethereum));
    }
    change({ wallets });
  }
  window.addEventListener("eip6963:announceProvider", (event) => {
    const { info, provider } = /** @type {CustomEvent} */ (event).detail;
    announced.set(info.rdns, new Wallet(info.rdns, String(info.name), provider));
    publish();
  });
  // Some phones' wallets inject themselves after the page has loaded.
  window.addEventListener("ethereum#initialized", publish);
  window.dispatchEvent(new Event("eip6963:requestProvider"));
  publish();
}

class Wallet {
  silent = false;

  constructor(id, name, provider) {
    this.id = id;
    this.name = name;
    this.provider = provider;
  }

  /** The chosen account, if any. Without `ask`, the wallet shows nothing. */
  async account(ask) {
    const [account] = await this.#request(ask ? "eth_requestAccounts" : "eth_accounts");
    return account?.toLowerCase();
  }

  /** Returns a function that stops the listening. */
  listen(listeners) {
    const each = (method) => {
      for (const entry of Object.entries(listeners)) this.provider[method]?.(...entry);
    };
    each("on");
    return () => each("removeListener");
  }

  async isOnChain() {
    return Number(await this.#request("eth_chainId")) === state.market.chain_id;
  }

  async switchChain() {
    if (await this.isOnChain()) return;
    const { chain_id: id, rpc_path: rpcPath } = state.market;
    const chainId = `0x${id.toString(16)}`;
    try {
      await this.#request("wallet_switchEthereumChain", { chainId });
    } catch (error) {
      if ((error.data?.originalError?.code ?? error.code) !== UNKNOWN_CHAIN) throw error;
      if (!rpcPath) throw new Error(`Add the network with chain ID ${id} to your wallet first.`);
      await this.#request("wallet_addEthereumChain", {
        chainId,
        chainName: `Phaseledger at ${location.host}`,
        rpcUrls: [rpcUrl()],
        nativeCurrency: { name: "Test ether", symbol: "ETH", decimals: 18 },
      }).catch(explainPlainHttp);
      await this.#request("wallet_switchEthereumChain", { chainId });
    }
    if (!(await this.isOnChain())) throw new Error(`Switch your wallet to chain ID ${id}.`);
  }

  signText(account, text) {
    return this.#request("personal_sign", toHex(new TextEncoder().encode(text)), account);
  }

  async signTyped(account, typedData) {
    await this.switchChain();
    return this.#request("eth_signTypedData_v4", account, JSON.stringify(typedData));
  }

  async send(account, { to, data }, onSent) {
    await this.switchChain();
    // Local chains share their IDs, and a call to an address without code seems to succeed.
    if ((await this.#request("eth_getCode", state.market.market, "latest")) === "0x") {
      const mend = state.market.rpc_path ? `Set its RPC URL to ${rpcUrl()}` : "Check its RPC URL";
      throw new Error(
        `Your wallet's network has this market's chain ID, but not the market. ${mend}`,
      );
    }
    const hash = await this.#request("eth_sendTransaction", { from: account, to, data });
    onSent();
    for (let tries = 0; tries < RECEIPT_TRIES; tries++) {
      const receipt = await this.#request("eth_getTransactionReceipt", hash);
      if (receipt && Number(receipt.status) === 1) return;
      if (receipt) throw new Error(`The transaction ${hash} failed, and moved no tokens.`);
      await new Promise((resolve) => setTimeout(resolve, RECEIPT_PAUSE_MS));
    }
    throw new Error(
      `The transaction ${hash} is not confirmed yet. Check your wallet before you try again.`,
    );
  }

  #request(method, ...params) {
    return this.provider.request({ method, params });
  }
}

/** MetaMask adds a network on plain HTTP only from localhost, and its own words name no remedy. */
function explainPlainHttp(error) {
  const isLocal = ["localhost", "127.0.0.1"].includes(location.hostname);
  if (location.protocol !== "http:" || isLocal || error.code === DECLINED) throw error;
  throw new Error(
    `Your wallet did not take ${rpcUrl()}, which is plain HTTP. Ask the operator to serve this ` +
      `page over HTTPS, or add that network by hand with chain ID ${state.market.chain_id}.`,
  );
}

export function rpcUrl() {
  return new URL(`.${state.market.rpc_path}`, location.href).href;
}
