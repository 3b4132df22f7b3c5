"""Prices as markets and suppliers publish them."""
