"""Meters: the three metrics, their registers, signed readings, and what a reading costs."""
