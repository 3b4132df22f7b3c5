"""The rulebook: everything that decides money, in integers, with no solver, I/O or clock.

The names in ``__all__`` are the public API. The modules beneath are private and may change.
"""

from phaseledger.settlement.auction import Clearing, clear_auction
from phaseledger.settlement.bids import Bid, Order, Phases, Side
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.signing import Key
from phaseledger.settlement.site import Site, SiteLimits
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import Weights

__all__ = [
    "Bid",
    "Clearing",
    "InputError",
    "Key",
    "Order",
    "Phases",
    "RefusedError",
    "Side",
    "Site",
    "SiteLimits",
    "Slots",
    "Weights",
    "clear_auction",
]
