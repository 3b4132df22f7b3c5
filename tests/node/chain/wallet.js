// A member's wallet, by ethers alone: it reads the market, withdraws, and hashes what auditors sign.
const { Contract, JsonRpcProvider, TypedDataEncoder, Wallet, keccak256, solidityPacked } = require("ethers");
const { abi } = require("../../../contracts/Market.json");

async function main({ url, address, secret, outcome, payments, auditors }) {
  const provider = new JsonRpcProvider(url, undefined, { cacheTimeout: -1 });
  const wallet = new Wallet(secret, provider);
  const market = new Contract(address, abi, wallet);
  const noMemo = "0x" + "00".repeat(32);
  const receipt = await (await market.withdraw(25, noMemo)).wait();
  const refusal = await market.withdraw.staticCall(10n ** 20n, noMemo).catch((error) => error.revert.name);
  const [event] = await market.queryFilter(market.filters.Withdrawn(wallet.address));

  const { name, version, chainId, verifyingContract } = await market.eip712Domain();
  const digest = (type, fields, value) =>
    TypedDataEncoder.hash(
      { name, version, chainId, verifyingContract },
      { [type]: Object.entries(fields).map(([name, type]) => ({ name, type })) },
      value,
    );
  const chunk = solidityPacked(payments.flatMap(() => ["address", "int96"]), payments.flat());
  const hash = "bytes32";
  console.log(
    JSON.stringify({
      status: receipt.status,
      from: (await provider.getTransaction(receipt.hash)).from.toLowerCase(),
      refusal,
      withdrawn: Number(event.args.amount),
      outcome: digest(
        "Outcome",
        { round: "uint32", transcript: hash, resultHash: hash, statementsRoot: hash, paymentsHash: hash },
        { ...outcome, paymentsHash: keccak256(keccak256(chunk)) },
      ),
      panel: digest(
        "Panel",
        { number: "uint32", auditorsHash: hash, quorum: "uint8" },
        { number: 1, auditorsHash: keccak256(solidityPacked(["address[]"], [auditors])), quorum: 2 },
      ),
    }),
  );
  provider.destroy();
}

main(JSON.parse(require("node:fs").readFileSync(0, "utf8")));
