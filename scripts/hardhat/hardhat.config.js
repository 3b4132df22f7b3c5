export default {
  networks: {
    node: {
      type: "edr-simulated",
      hardfork: "amsterdam",
      blockGasLimit: Number(process.env.BLOCK_GAS_LIMIT ?? 200_000_000),
      transactionGasCap: false,
      // As on a real network, a failing transaction is mined and shows only in its receipt.
      throwOnTransactionFailures: false,
      allowBlocksWithSameTimestamp: true,
      loggingEnabled: false,
    },
  },
};
