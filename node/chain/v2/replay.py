"""Contract 2's state, replayed from the events of its six contracts."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from phaseledger.node.chain import packing
from phaseledger.node.chain.events import Event, expect
from phaseledger.node.chain.replay import Replay
from phaseledger.node.chain.round_log import RoundLog
from phaseledger.node.chain.state import Account, Device, Membership, Request
from phaseledger.node.chain.v2 import entries
from phaseledger.settlement.attestation import Outcome
from phaseledger.settlement.consents import NOBODY
from phaseledger.settlement.messages import SignedBid
from phaseledger.settlement.units import Address

# The auditors' time to settle a round after its deadline.
GRACE_SECONDS = 3 * 86_400
# How many of a member's requests can wait at once. One that is paid at once has this place.
PLACES = 4
# The events of which a part counts one with each change.
_COUNTED = {
    *("Enrolled", "Changed", "MeterKeyProposed", "SuspensionSet"),
    *("Deposited", "DepositRelayed", "WithdrawalRequested", "WithdrawalsRedirected"),
    *("BidSent", "CancellationSent", "StandingOrdersEnded"),
}


@dataclass
class RoundLog2(RoundLog):
    """A round of contract 2. ``numbered`` are the market's members, in the order of enrolment."""

    numbered: list[Address] = field(default_factory=list)

    def apply(self, event: Event) -> None:
        super().apply(event)
        if event.name == "DeputyAppointed":
            deputy = None if event.fields["deputy"] == NOBODY else event.fields["deputy"]
            self.state = replace(self.state, deputy=deputy, deputies=self.state.deputies + 1)

    def unpack_bids(self, data: bytes) -> Iterator[SignedBid]:
        return entries.unpack_entries(self.state.round, data)

    def unpack_payments(self, data: bytes) -> Iterator[tuple[Address, int]]:
        return ((self.numbered[n - 1], amount) for n, amount in entries.unpack_payments(data))

    def outcome(self) -> Outcome | None:
        if (outcome := super().outcome()) is None:
            return None
        paid = entries.unpack_payments(b"".join(self.payment_chunks))
        return outcome.numbered({self.numbered[number - 1]: number for number, _ in paid})


class Replay2(Replay):
    """A market on contract 2 after the events so far."""

    def __init__(self) -> None:
        super().__init__()
        self.numbered: list[Address] = []
        self.changes: dict[Address, int] = {}

    def apply(self, event: Event) -> None:
        super().apply(event)
        claimed = event.name == "Withdrawn" and event.fields["place"] < PLACES
        if event.name in _COUNTED or claimed:
            self.changes[event.address] = self.changes.get(event.address, 0) + 1

    def _apply_members(self, event: Event) -> None:
        super()._apply_members(event)
        fields = event.fields
        if event.name == "Enrolled":
            expect(fields["first"] == len(self.numbered) + 1, "an enrolment")
            for member, _ in packing.unpack_members(fields["entries"]):
                self.numbered.append(member)
                self.memberships[member] = Membership(number=len(self.numbered))
        elif "member" in fields:
            was = self.memberships[fields["member"]]
            self.memberships[fields["member"]] = self._changed(was, event)

    def _changed(self, was: Membership, event: Event) -> Membership:
        fields = event.fields
        match event.name:
            case "Changed":
                expect(fields["nonce"] == was.nonce, "a change to an account")
                return replace(was, nonce=was.nonce + 1)
            case "DeviceSet":
                key, time = fields["key"], fields["time"]
                device = Device(time) if fields["allowed"] else was.devices[key].revoked(time)
                return replace(was, devices={**was.devices, key: device})
            case "RecoverySet":
                named = fields["recovery"]
                return replace(was, recovery=None if named == NOBODY else named)
            case "SuspensionSet":
                change = len(self.rounds) + 1, bool(fields["fromRound"])
                return replace(was, suspensions=(*was.suspensions, change))
            case "StandingOrdersEnded":
                ending = fields["number"], fields["nonce"], fields["time"]
                return replace(was, endings=(*was.endings, ending))
        return was

    def _apply_money(self, event: Event) -> None:
        fields = event.fields
        if event.name in ("Deposited", "PaymentsApplied"):
            super()._apply_money(event)
        elif event.name == "DepositRelayed":
            self.used_memos.add((fields["member"], fields["memo"]))
            self._move(fields["member"], fields["amount"], event)
            self._note(fields["member"], fields["amount"], event, fields["member"])
        elif event.name.startswith("Withdraw"):
            member = fields["member"]
            if "memo" in fields:
                self.used_memos.add((member, fields["memo"]))
            self._set(member, _withdrawn(self.account(member), event), event)
            if event.name == "Withdrawn":
                self._note(member, -fields["amount"], event, fields["to"])

    def _charged(self, was: Account, due: int, event: Event) -> Account:
        """As the contract: first the money that the fewest open rounds could take."""
        free, newest = was.free, len(self.rounds)
        requests = {request.place: request for request in was.requests}
        liable = [r for r in was.requests if r.after_round >= event.fields["round"]]
        for request in sorted(liable, key=lambda each: (each.after_round, each.place)):
            if request.after_round == newest:
                free, due = free - min(free, due), due - min(free, due)
            taken = min(request.amount, due)
            requests[request.place] = replace(request, amount=request.amount - taken)
            due -= taken
        expect(due <= free, "a deposit")
        return Account.of(free - due, requests.values())

    def _opened(self, event: Event) -> RoundLog:
        log = super()._opened(event)
        state = replace(log.state, grace_seconds=GRACE_SECONDS)
        return RoundLog2(state, log.transcript, numbered=self.numbered)


def _withdrawn(was: Account, event: Event) -> Account:
    fields, free = event.fields, was.free
    requests = {request.place: request for request in was.requests}
    match event.name:
        case "WithdrawalRequested":
            place, free = fields["place"], free - fields["amount"]
            amount = fields["amount"] + (requests[place].amount if place in requests else 0)
            requests[place] = Request(place, amount, fields["afterRound"], fields["to"])
        case "WithdrawalsRedirected":
            requests = {place: replace(each, to=fields["to"]) for place, each in requests.items()}
        case "Withdrawn":
            expect(requests.pop(fields["place"]).amount == fields["amount"], "a withdrawal")
    return Account.of(free, requests.values())
