"""Recomputing rounds from the chain and the records alone."""
