"""Solvers and physics. Floats live here; the rulebook checks a result before it counts.

The names in ``__all__`` are the public API. The modules beneath are private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Effort", "match_vehicles"]

if TYPE_CHECKING:
    from phaseledger.optimisation.match.effort import Effort
    from phaseledger.optimisation.match.planning import match_vehicles
else:
    _HOMES = {"Effort": "match.effort", "match_vehicles": "match.planning"}

    def __getattr__(name: str) -> object:
        """Imports on first use, so that a command loads only the solver that it needs."""
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
