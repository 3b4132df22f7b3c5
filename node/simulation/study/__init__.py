"""Studies: the market, flexibility and balancing over many feeders and days, without a chain."""
