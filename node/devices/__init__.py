"""Chargers, meters and converters, over their own protocols."""
