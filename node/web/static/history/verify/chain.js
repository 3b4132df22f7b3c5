// What the chain says of a market, on contract 1 or 2. It needs no logs and no old state.

import { Reverted, rpc, Unanswered } from "./rpc.js";

const TIMES =
  "(uint32 slotsStart, uint32 slotSeconds, uint16 slotCount, uint40 gateClosesAt, uint40 settleBy) times";
const ROOTS = "bytes32 transcript, bytes32 bookRoot, bytes32 resultHash, bytes32 statementsRoot";
const ROUND = {
  1: `${TIMES}, uint8 phase, uint32 panel, uint32 directBids, bool offersAccepted, int40 price, uint64 volumeWh, ${ROOTS}`,
  2: `${TIMES}, uint8 phase, uint32 panel, bool offersAccepted, int40 price, uint32 deputies, address deputy, ${ROOTS}`,
};
const SHARED = [
  "function decimals() view returns (uint8)",
  "function numberOf(address member) view returns (uint32)",
  "function admit((uint32, address, uint8, uint32, bool, bytes32, address) entry, uint256 gate) view returns (bool)",
  "function settle((uint32 round, bytes32 transcript, bytes32 resultHash, bytes32 statementsRoot, bytes32[] chunkHashes) outcome, bytes signatures, bytes payments)",
  "event PaymentsChecked(uint32 indexed round, bytes32 outcomeHash, uint32 index, bytes payments)",
  "event OutcomeFixed(uint32 indexed round, bytes32 outcomeHash, bytes32 resultHash, bytes32 statementsRoot, address[] attesters)",
];
const PHASES = ["none", "open", "cleared", "paying", "settled", "void"];
// Contract 2 creates its parts with these nonces, so no node has to be asked where they are.
const PARTS = { members: 1, rounds: 3, inbox: 4 };

export class Chain {
  /** @param {typeof import("../../vendor/ethers.js")} ethers @param {Api.MarketFacts} market */
  constructor(ethers, url, market) {
    this.ethers = ethers;
    this.url = url;
    this.version = market.contract;
    this.market = market.market;
    this.domain = {
      name: "Phaseledger",
      version: "1",
      chainId: market.chain_id,
      verifyingContract: market.market,
    };
    this.separator = ethers.TypedDataEncoder.hashDomain(this.domain);
    const roundState = `function roundState(uint32) view returns ((${ROUND[this.version]}))`;
    this.abi = new ethers.Interface([...SHARED, roundState]);
  }

  /** @param {keyof typeof PARTS} part */
  address(part) {
    if (this.version === 1) return this.market;
    return this.ethers.getCreateAddress({ from: this.market, nonce: PARTS[part] }).toLowerCase();
  }

  async call(to, name, ...values) {
    const data = this.abi.encodeFunctionData(name, values);
    const answer = await rpc(this.url, "eth_call", { to, data }, "latest");
    try {
      return this.abi.decodeFunctionResult(name, answer)[0];
    } catch {
      throw new Unanswered(`That chain has no such market at ${this.market}.`);
    }
  }

  /** Null if the contract refuses. */
  attempt(to, name, ...values) {
    return this.call(to, name, ...values).catch((error) =>
      error instanceof Reverted ? null : Promise.reject(error),
    );
  }

  async round(number) {
    const id = Number(await rpc(this.url, "eth_chainId"));
    if (id !== this.domain.chainId) {
      throw new Unanswered(`That is chain ${id}, and this market is on ${this.domain.chainId}.`);
    }
    const found = await this.call(this.address("rounds"), "roundState", number);
    const [start, seconds, slots, gate] = [...found.times].map(Number);
    const phase = PHASES[Number(found.phase)];
    return { ...found.toObject(), number, phase, start, end: start + seconds * slots, gate };
  }

  /** The market's own events of one round in a transaction, with that transaction's hash. */
  async events(hash, number) {
    const { logs } = await this.#mined("eth_getTransactionReceipt", hash);
    const own = logs.filter((log) => log.address.toLowerCase() === this.address("rounds"));
    const known = own.map((log) => this.abi.parseLog(log)).filter(Boolean);
    return known
      .filter((event) => Number(event.args.round) === number)
      .map((event) => ({ name: event.name, hash, ...event.args.toObject() }));
  }

  /** A transaction's calls of `settle`, also where a contract wallet has wrapped them. */
  async settlements(hash) {
    const { input } = await this.#mined("eth_getTransactionByHash", hash);
    const selector = this.abi.getFunction("settle")?.selector.slice(2) ?? "";
    return [...input.matchAll(new RegExp(selector, "g"))].flatMap(({ index }) => {
      try {
        return [this.abi.decodeFunctionData("settle", `0x${input.slice(index)}`)];
      } catch {
        return [];
      }
    });
  }

  /** The ordinary key that signed an EIP-712 struct, by the contract's rule, or null. */
  signer(structHash, signature) {
    const { concat, keccak256, recoverAddress } = this.ethers;
    if (!/^0x[0-9a-f]{128}(00|01|1b|1c)$/.test(signature)) return null;
    try {
      const digest = keccak256(concat(["0x1901", this.separator, structHash]));
      return recoverAddress(digest, signature).toLowerCase();
    } catch {
      return null;
    }
  }

  async #mined(method, hash) {
    const found = await rpc(this.url, method, hash);
    if (!found) throw new Unanswered(`The RPC address does not know the transaction ${hash}.`);
    return found;
  }
}
