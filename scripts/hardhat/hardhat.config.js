export default {
  networks: {
    node: {
      type: "edr-simulated",
      hardfork: "amsterdam",
      blockGasLimit: Number(process.env.BLOCK_GAS_LIMIT ?? 200_000_000),
      // EIP-8037 exempts the gas for new state from the cap on a transaction. Hardhat's pool does not.
      ...(process.env.CAPPED ? {} : { transactionGasCap: false }),
      // As on a real network, a failing transaction is mined and shows only in its receipt.
      throwOnTransactionFailures: false,
      allowBlocksWithSameTimestamp: true,
      loggingEnabled: false,
    },
  },
};
