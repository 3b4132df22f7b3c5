"""Any EVM network, over JSON-RPC."""

from phaseledger.node.chain.base import Chain


class RpcChain(Chain):
    """``confirmations`` of 1 trusts the newest block. Reads may be ``max_age_seconds`` old."""

    def __init__(
        self,
        url: str,
        confirmations: int = 1,
        expected_chain_id: int | None = None,
        *,
        max_age_seconds: float = 0.0,
    ) -> None:
        raise NotImplementedError
