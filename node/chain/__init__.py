"""The market's contract and the chains that it runs on.

Open a chain (``EmbeddedChain`` or ``RpcChain``), then ``deploy_market`` or ``Market.attach``.
"""

from phaseledger.node.chain.base import Chain, RetryPolicy
from phaseledger.node.chain.deployment import deploy_market, dry_run_deployment
from phaseledger.node.chain.embedded import EmbeddedChain
from phaseledger.node.chain.market import Market
from phaseledger.node.chain.remote import RpcChain
from phaseledger.node.chain.state import (
    Account,
    Appointment,
    Commitment,
    Kind,
    Membership,
    MeterHash,
    Phase,
    RoundHistory,
    RoundState,
    Sent,
    Step,
    Transaction,
)
from phaseledger.node.chain.v2.market import Market2

__all__ = [
    "Account",
    "Appointment",
    "Chain",
    "Commitment",
    "EmbeddedChain",
    "Kind",
    "Market",
    "Market2",
    "Membership",
    "MeterHash",
    "Phase",
    "RetryPolicy",
    "RoundHistory",
    "RoundState",
    "RpcChain",
    "Sent",
    "Step",
    "Transaction",
    "deploy_market",
    "dry_run_deployment",
]
