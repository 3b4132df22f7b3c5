"""The outside world: chain, stores, readers, life cycle, audit, simulation, HTTP and CLI.

The names in ``__all__`` are the public API. The modules beneath are private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Client", "NodeError", "ReadOptions", "audit_directory", "read_bids", "read_site"]

if TYPE_CHECKING:
    from phaseledger.node.audit.rounds import audit_directory
    from phaseledger.node.client import Client, NodeError
    from phaseledger.node.formats.bids import read_bids
    from phaseledger.node.formats.options import ReadOptions
    from phaseledger.node.formats.site import read_site
else:
    _HOMES = {
        "Client": "client",
        "NodeError": "client",
        "ReadOptions": "formats.options",
        "audit_directory": "audit.rounds",
        "read_bids": "formats.bids",
        "read_site": "formats.site",
    }

    def __getattr__(name: str) -> object:
        """Imports on first use, so that the command starts quickly."""
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
