"""Where people look a chain's transactions up. Each explorer has the paths of EIP-3091."""

EXPLORERS = {
    1: "https://etherscan.io",
    10: "https://optimistic.etherscan.io",
    100: "https://gnosis.blockscout.com",
    137: "https://polygonscan.com",
    8453: "https://basescan.org",
    10200: "https://gnosis-chiado.blockscout.com",
    42161: "https://arbiscan.io",
    80002: "https://amoy.polygonscan.com",
    84532: "https://sepolia.basescan.org",
    421614: "https://sepolia.arbiscan.io",
    560048: "https://hoodi.etherscan.io",
    11155111: "https://sepolia.etherscan.io",
    11155420: "https://sepolia-optimism.etherscan.io",
}
