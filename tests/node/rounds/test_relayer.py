"""What a member's failing calls can cost the operator."""

from dataclasses import replace

import pytest

from phaseledger.node.chain.v2.relaying import deposit_of
from phaseledger.node.rounds import relayer
from phaseledger.node.rounds.inbox import RejectedError
from tests.support.members import key, second_street


def test_a_relay_that_fails_counts_if_it_cost_gas(tmp_path, monkeypatch):
    monkeypatch.setattr(relayer, "MAX_RELAYS_A_DAY", 2)
    with second_street(tmp_path / "market") as street:
        market, chain, ann = street.market, street.market.chain, key("ann")
        market.withdraw(ann, 100, reference="to the wallet")
        request = type(chain).request

        def slowly(self, method, *arguments):
            answer = request(self, method, *arguments)
            if method == "eth_sendRawTransaction":
                self.wait_until(self.now() + 12)
            return answer

        def refusal(amount):
            """Its permit is mined, and then it has run out."""
            deposit = replace(deposit_of(ann.address, amount, "in"), deadline=chain.now())
            signed = market.permitted(deposit.signed_by(ann, street.domain), ann)
            with pytest.raises(RejectedError) as refused:
                street.intake.relayer.relay(signed)
            return refused.value.reason

        monkeypatch.setattr(type(chain), "request", slowly)
        before = chain.nonce(street.key.address)
        # The wallet does not hold the first, which so costs nothing.
        assert [refusal(n) for n in (101, 1, 2, 3)] == ["contract"] * 3 + ["limit"]
        assert chain.nonce(street.key.address) == before + 2
