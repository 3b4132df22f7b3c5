"""The life cycle of a round, as the operator runs it."""
