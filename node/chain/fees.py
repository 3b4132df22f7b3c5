"""What a transaction offers for its gas (EIP-1559)."""

from dataclasses import dataclass

from phaseledger.node.chain.base import Chain, RpcError

# Where doubling starts if a node quotes nothing and yet wants something.
_LEAST_TIP_WEI = 10**6


@dataclass(frozen=True)
class Fees:
    """A tip, and a cap on the tip and the base fee together, for each gas."""

    tip_wei: int
    cap_wei: int

    def raised(self) -> "Fees":
        """Pools take a replacement that pays a tenth more of both."""
        return Fees(self.tip_wei * 5 // 4 + 1, self.cap_wei * 5 // 4 + 1)

    def doubled(self, most_wei: int) -> "Fees":
        """For a pool whose minimum is unknown. The last step lands on ``most_wei`` itself."""
        tip_wei = max(2 * self.tip_wei, _LEAST_TIP_WEI)
        cap_wei = max(2 * self.cap_wei, tip_wei)
        if self.tip_wei < most_wei:
            return Fees(min(tip_wei, most_wei), min(cap_wei, most_wei))
        return Fees(tip_wei, cap_wei)

    def at_least(self, other: "Fees") -> "Fees":
        return Fees(max(self.tip_wei, other.tip_wei), max(self.cap_wei, other.cap_wei))


def going_fees(chain: Chain) -> Fees:
    base_wei = chain.head(fresh=True).base_fee_wei
    try:
        tip_wei = int(chain.request("eth_maxPriorityFeePerGas"), 16)
    except RpcError:
        tip_wei = max(0, int(chain.request("eth_gasPrice"), 16) - base_wei)
    # Twice the base fee outlasts five full blocks.
    ample_wei = min(2 * base_wei + tip_wei, chain.retry.max_fee_wei)
    return Fees(tip_wei, max(ample_wei, base_wei + tip_wei))
