"""Rulebook 1, which pays for promises and corrects them by the meter. It is frozen."""
