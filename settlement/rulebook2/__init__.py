"""Rulebook 2, which pays only for metered energy. docs/market-rules.md has its guarantees."""
