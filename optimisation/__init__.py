"""Solvers and physics. Floats live here; the rulebook checks a result before it counts."""
