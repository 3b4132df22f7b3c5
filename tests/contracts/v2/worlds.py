"""A `World` on contract 2."""

from dataclasses import replace

from phaseledger.node.chain import Step
from phaseledger.node.chain.erc20 import view
from phaseledger.node.chain.v2 import parts
from phaseledger.settlement.attestation import Voiding
from phaseledger.settlement.bids import Side
from phaseledger.settlement.consents import DeviceChange, Withdrawal
from phaseledger.settlement.messages import Cancellation, order_id
from phaseledger.settlement.orders import StandingOrder
from tests.node.chain.markets import DAY, SLOTS, START, World, digest, key_of


class World2(World):
    CONTRACT = 2

    def call(self, function, *arguments):
        return parts.call(self.market.address, Step.PAY, function, *arguments)

    def consent(self, unsigned, signer):
        """With the account's next nonce, if it takes one, and an hour to send it."""
        changes = {"deadline": self.chain.now() + 3600}
        if hasattr(unsigned, "nonce"):
            changes["nonce"] = self.market.membership(unsigned.member).nonce
        return replace(unsigned, **changes).signed_by(signer, self.market.domain)

    def relay(self, unsigned, signer):
        return self.market.relay(self.operator, self.consent(unsigned, signer))

    def device(self, member, name="phone"):
        key = key_of(name)
        self.relay(DeviceChange(member.address, key.address, True), member)
        return key

    def withdraw(self, member, amount, to=None, signer=None):
        memo = digest(self.chain.block())
        request = Withdrawal(member.address, amount, memo, to or member.address)
        return self.relay(request, signer or member)

    def order(self, member, number, *arguments, signer=None, **more):
        signed = self.bid(signer or member, *arguments, **more)
        numbered = replace(signed, bid=replace(signed.bid, id=order_id(member.address, number)))
        return numbered.signed_by(signer or member, self.market.domain)

    def withdrawal_of(self, signed, signer):
        unsigned = Cancellation(signed.round, signed.member, signed.nonce + 1, signed.number)
        return unsigned.signed_by(signer, self.market.domain)

    def standing(self, member, signer=None, round=1, **changes):
        """What a standing order bids in the round."""
        order = StandingOrder(
            member.address, Side.BUY, 9000, 160_000, 7400, START, START + 30 * DAY, 1
        )
        signed = replace(order, **changes).signed_by(signer or member, self.market.domain)
        return signed.in_round(round, SLOTS, "UTC")

    def votes(self, message, auditors=None):
        signers = auditors or self.auditors[:2]
        return [message.signed_by(key, self.market.domain).signature for key in signers]

    def void(self, round):
        return self.market.void(self.stranger, round, self.votes(Voiding(round)))

    def stored(self, member):
        """The vault's own word on an account, in the replay's terms."""
        number = self.market.membership(member.address).number
        vault = self.market.vault
        asked = {"to": vault, "data": "0x" + parts.VAULT.encode("accountOf", number).hex()}
        raw = bytes.fromhex(self.chain.request("eth_call", asked, "latest")[2:])
        free, *words = (int.from_bytes(raw[at : at + 32]) for at in range(0, len(raw), 32))
        places = zip(range(4), words[:4], words[4:8], words[8:], strict=True)
        return free, [(place, a, after, f"0x{to:040x}") for place, a, after, to in places if a]

    def chargeable(self, member, round):
        number = self.market.membership(member.address).number
        return view(self.chain, self.market.vault, parts.VAULT, "chargeable", number, round)
