// An EIP-1193 wallet whose keys, signatures and transactions are those of ethers. The test sets
// `walletSettings` before this runs, and steers it through `testWallet`.

(() => {
  const { secret, announces, chainId: firstChain } = window.walletSettings;
  const options = { batchMaxCount: 1, cacheTimeout: -1, staticNetwork: true };
  const chain = new ethers.JsonRpcProvider(`${location.origin}/rpc`, 1337, options);
  const listeners = { accountsChanged: new Set(), chainChanged: new Set() };
  const emit = (event, value) => {
    for (const listener of listeners[event]) listener(value);
  };
  const refusal = (code, message) => Object.assign(new Error(message), { code });
  const known = new Set([firstChain]);
  let signer = new ethers.Wallet(secret, chain);
  let chainId = firstChain;

  const methods = {
    eth_requestAccounts: () => [signer.address],
    eth_accounts: () => [signer.address],
    eth_chainId: () => chainId,
    wallet_addEthereumChain(added) {
      known.add(added.chainId);
      testWallet.added = added;
    },
    wallet_switchEthereumChain(wanted) {
      if (!known.has(wanted.chainId)) throw refusal(4902, "Unrecognized chain ID");
      chainId = wanted.chainId;
      emit("chainChanged", chainId);
    },
    personal_sign: (message) => signer.signMessage(ethers.getBytes(message)),
    eth_signTypedData_v4(_account, json) {
      const {
        domain,
        types: { EIP712Domain, ...types },
        message,
      } = JSON.parse(json);
      if (Number(domain.chainId) !== Number(chainId)) throw refusal(-32603, "Wrong chain");
      return signer.signTypedData(domain, types, message);
    },
    eth_sendTransaction: async (call) => (await signer.sendTransaction(call)).hash,
  };

  const provider = {
    async request({ method, params = [] }) {
      testWallet.asked.push(method);
      if (method === testWallet.declines) throw refusal(4001, "User rejected the request.");
      return method in methods ? methods[method](...params) : chain.send(method, params);
    },
    on: (event, listener) => listeners[event].add(listener),
    removeListener: (event, listener) => listeners[event].delete(listener),
  };

  window.testWallet = {
    asked: [],
    declines: null,
    use(other) {
      signer = new ethers.Wallet(other, chain);
      emit("accountsChanged", [signer.address]);
    },
  };

  if (announces) {
    const detail = { info: { rdns: "test.wallet", name: announces }, provider };
    const announce = () => dispatchEvent(new CustomEvent("eip6963:announceProvider", { detail }));
    addEventListener("eip6963:requestProvider", announce);
  } else {
    window.ethereum = provider;
  }
})();
