"""The typed client of a node's API."""

from phaseledger.node.client.client import Client
from phaseledger.node.client.connection import NodeError

__all__ = ["Client", "NodeError"]
