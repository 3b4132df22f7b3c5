"""A market's state, replayed from its events, so that no read needs an archive node."""

from bisect import bisect_right
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Self

from phaseledger.node.chain import packing
from phaseledger.node.chain.events import Event, expect
from phaseledger.node.chain.round_log import RoundLog
from phaseledger.node.chain.state import (
    Account,
    Appointment,
    Membership,
    Movement,
    Phase,
    Roles,
    RoundState,
)
from phaseledger.settlement.attestation import Panel
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import to_hash
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import Role
from phaseledger.settlement.units import Address

Members = Mapping[Address, MeterKey | None]
# A late reading can correct 31 rounds, so billing reads that far back.
DETAILED_ROUNDS = 33


@dataclass(frozen=True)
class _KeyChange:
    key: MeterKey
    rounds_opened: int
    time: int


class Replay:
    """A market's state after the events so far.

    One from a snapshot lacks the detail of old rounds and balances, and asks ``recall`` for it.
    """

    def __init__(self) -> None:
        self.first_block: int | None = None
        self.owner = Address("")
        self.named_successor: Address | None = None
        self.operator = Address("")
        self.appointments: list[Appointment] = []
        self.roles: Roles = frozenset()
        self.proposed_keys: dict[Address, MeterKey | None] = {}
        self.rounds: list[RoundLog | RoundState] = []
        self.recall: Callable[[], Replay] | None = None
        self.used_memos: set[tuple[Address, bytes]] = set()
        self.memberships: dict[Address, Membership] = {}
        self.movements: dict[Address, list[Movement]] = {}
        self._running: dict[int, RoundLog] = {}
        self._caretaker = 0
        self._balances_from_block = 0
        self._enrolled_at: dict[Address, int] = {}
        self._key_changes: dict[Address, list[_KeyChange]] = {}
        self._members: dict[int | None, Members] = {}
        self._accounts: dict[Address, list[tuple[int, Account]]] = {}

    def round(self, round: int) -> RoundLog:
        if isinstance(known := self._known(round), RoundLog):
            return known
        assert self.recall
        return self.recall().round(round)

    def state(self, round: int) -> RoundState:
        known = self._known(round)
        return known.state if isinstance(known, RoundLog) else known

    def sitting_panel(self, time: int) -> Panel:
        newest = self.appointments[-1]
        return (newest if newest.sits_from <= time else self.appointments[self._caretaker]).panel

    def running_through(self, round: int) -> list[RoundLog]:
        return [log for number, log in self._running.items() if number <= round]

    def members(self, round: int | None) -> Members:
        if round not in self._members:
            state = None if round is None else self.state(round)
            self._members[round] = MappingProxyType(
                {
                    member: self._meter_key(member, state)
                    for member, since in self._enrolled_at.items()
                    if state is None or since < state.gate_closes_at
                }
            )
        return self._members[round]

    def account(self, member: Address, block: int | None = None) -> Account:
        if self.recall and block is not None and block < self._balances_from_block:
            return self.recall().account(member, block)
        past = self._accounts.get(member, [])
        count = len(past) if block is None else bisect_right(past, block, key=lambda at: at[0])
        return past[count - 1][1] if count else Account()

    def compacted(self) -> Self:
        """A copy for a snapshot, whose size does not grow with the rounds' content."""
        small, count = copy(self), len(self.rounds)
        old = max(0, min(count - DETAILED_ROUNDS, min(self._running, default=count) - 1))
        since = self.state(old + 1).opened_block if old else 0
        small.rounds = [*map(self.state, range(1, old + 1)), *self.rounds[old:]]
        small._accounts = {
            member: past[max(0, bisect_right(past, since, key=lambda at: at[0]) - 1) :]
            for member, past in self._accounts.items()
        }
        small._balances_from_block = max(since, self._balances_from_block)
        small._members, small.recall = {}, None
        return small

    def apply(self, event: Event) -> None:
        if self.first_block is None:
            self.first_block = event.block
        self._apply_roles(event)
        self._apply_members(event)
        self._apply_money(event)
        if event.name == "RoundOpened":
            expect(event.fields["round"] == len(self.rounds) + 1, "a round")
            self.rounds.append(opened := self._opened(event))
            self._running[len(self.rounds)] = opened
        elif event.name == "RoundEnded":
            del self._running[event.fields["round"]]
        if "round" in event.fields:
            self.round(event.fields["round"]).apply(event)

    def _known(self, round: int) -> RoundLog | RoundState:
        if not 1 <= round <= len(self.rounds):
            raise RefusedError(f"There is no round {round}: {len(self.rounds)} have been opened.")
        return self.rounds[round - 1]

    def _apply_roles(self, event: Event) -> None:
        fields = event.fields
        match event.name:
            case "OwnershipTransferStarted":
                self.named_successor = fields["newOwner"]
            case "OwnershipTransferred":
                self.owner, self.named_successor = fields["newOwner"], None
            case "OperatorAppointed":
                self.operator = fields["operator"]
                for log in self.running_through(len(self.rounds)):
                    log.state = replace(log.state, operators=(*log.state.operators, self.operator))
            case "PanelAppointed":
                expect(fields["number"] == len(self.appointments), "a panel")
                panel = Panel(fields["auditors"], fields["quorum"])
                lost = fields.get("keysLost", False)
                self.appointments.append(Appointment(panel, fields["sitsFrom"], lost))
                self._caretaker = fields["caretaker"]

    def _apply_members(self, event: Event) -> None:
        fields = event.fields
        match event.name:
            case "Enrolled":
                for member, key in packing.unpack_members(fields["entries"]):
                    self._enrolled_at[member] = fields["time"]
                    self._set_key(member, key, fields["time"])
            case "MeterKeyProposed":
                self.proposed_keys.update(packing.unpack_members(fields["entry"]))
            case "MeterKeyAccepted":
                [(member, key)] = packing.unpack_members(fields["entry"])
                del self.proposed_keys[member]
                self._set_key(member, key, fields["time"])
            case "RoleSet":
                expect(fields["member"] in self._enrolled_at, "an enrolment")
                held = {(fields["member"], list(Role)[fields["role"]])}
                self.roles = self.roles | held if fields["accepted"] else self.roles - held

    def _set_key(self, member: Address, key: MeterKey | None, time: int) -> None:
        self._members.clear()
        if key:
            self._key_changes.setdefault(member, []).append(_KeyChange(key, len(self.rounds), time))

    def _apply_money(self, event: Event) -> None:
        fields = event.fields
        match event.name:
            case "Deposited":
                self.used_memos.add((fields["payer"], fields["memo"]))
                for member, amount in zip(fields["members"], fields["amounts"], strict=True):
                    self._move(member, amount, event)
                    self._note(member, amount, event, fields["payer"])
            case "WithdrawalRequested":
                member, amount = fields["member"], fields["amount"]
                self.used_memos.add((member, fields["memo"]))
                was = self.account(member)
                now = Account(was.free - amount, was.leaving + amount, fields["afterRound"])
                self._set(member, now, event)
            case "Withdrawn":
                member = fields["member"]
                self._set(member, replace(self.account(member), leaving=0), event)
                self._note(member, -fields["amount"], event, member)
            case "PaymentsApplied":
                log = self.round(fields["round"])
                for member, amount in log.unpack_payments(log.payment_chunks[fields["index"]]):
                    self._move(member, amount, event)

    def _move(self, member: Address, amount: int, event: Event) -> None:
        was = self.account(member)
        credited = replace(was, free=was.free + amount)
        self._set(member, self._charged(was, -amount, event) if amount < 0 else credited, event)

    def _charged(self, was: Account, due: int, event: Event) -> Account:
        """Free money goes first."""
        free = was.free - due
        return Account(max(free, 0), was.leaving + min(free, 0), was.leaving_after)

    def _note(self, member: Address, amount: int, event: Event, other: Address) -> None:
        moved = Movement(amount, other, event.block, event.transaction)
        self.movements.setdefault(member, []).append(moved)

    def _set(self, member: Address, account: Account, event: Event) -> None:
        expect(member in self._enrolled_at, "an enrolment")
        self._accounts.setdefault(member, []).append((event.block, account))

    def _opened(self, event: Event) -> RoundLog:
        fields = event.fields
        times = fields["times"]
        state = RoundState(
            round=fields["round"],
            phase=Phase.OPEN,
            terms_hash=to_hash(fields["termsHash"]),
            slots=Slots(times["slotsStart"], times["slotSeconds"], times["slotCount"]),
            gate_closes_at=times["gateClosesAt"],
            settle_by=times["settleBy"],
            panel=self.appointments[fields["panel"]].panel,
            roles=self.roles,
            operators=(self.operator,),
            opened_at=fields["time"],
            opened_block=event.block,
        )
        return RoundLog(state, transcript=fields["termsHash"])

    def _meter_key(self, member: Address, state: RoundState | None) -> MeterKey | None:
        changes = self._key_changes.get(member, [])
        if state is not None:
            at_opening = [change for change in changes if change.rounds_opened < state.round]
            changes = at_opening or [c for c in changes[:1] if c.time < state.gate_closes_at]
        return changes[-1].key if changes else None
