"""Putting a new market on a chain."""

from phaseledger.node.chain.base import Chain
from phaseledger.node.chain.market import Market
from phaseledger.node.chain.state import Sent
from phaseledger.settlement.attestation import Panel
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import Address


def deploy_market(
    chain: Chain, owner: Key, panel: Panel, token: Address | None = None, decimals: int = 6
) -> Market:
    """Deploy on ``token``, or on a new test token of ``decimals``. The owner is the first operator.

    If the key's last transaction deployed this very market, that one is returned.
    """
    raise NotImplementedError


def rehearse_deployment(
    chain: Chain, owner: Key, panel: Panel, token: Address | None = None, decimals: int = 6
) -> Sent:
    """The dry run of ``deploy_market``."""
    raise NotImplementedError
