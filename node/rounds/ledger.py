"""A market's rounds as the chain and the hashed records tell them. Nothing else is trusted."""

from collections.abc import Iterator
from functools import lru_cache

from phaseledger.node.chain import Kind, Market, Phase, RoundHistory
from phaseledger.node.store.records import RecordError, RecordSource, checked_bytes, load
from phaseledger.settlement.attestation import Outcome
from phaseledger.settlement.balancing.records import ConverterReading, Dispatch
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.evidence import (
    Carry,
    LateReading,
    MeterEvidence,
    PublicEvidence,
    Result,
)
from phaseledger.settlement.flexibility.records import Activations, FeederRecord, OfferReading
from phaseledger.settlement.metering.checks import Verdict, check_reading
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.receipts import Cancellations
from phaseledger.settlement.records import record_fields
from phaseledger.settlement.scheduling.schedule import Schedule
from phaseledger.settlement.statements import Statement
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address, Hash

# Any other kind of record is for its owner and the auditors alone.
PUBLIC_KINDS = frozenset(
    kind.KIND for kind in (Terms, Cancellations, Schedule, FeederRecord, Activations, Result)
)


class Ledger:
    """Loads evidence and checks its hashes. Whether it follows the rules is the audit's job."""

    def __init__(self, market: Market, records: RecordSource) -> None:
        self.market = market
        self.records = records
        # Keyed by hash, so a reorganisation cannot make them stale.
        self._terms = lru_cache(64)(lambda record: load(records, Terms, record))
        self._schedule = lru_cache(8)(lambda record: load(records, Schedule, record))
        self._carry = lru_cache(4)(lambda record: load(records, Carry, record))

    def rounds(self) -> range:
        return range(1, self.market.round_count() + 1)

    def running(self) -> list[int]:
        """The rounds that have not ended."""
        return self.market.running_rounds()

    def terms(self, round: int) -> Terms:
        return self._terms(self.market.round(round).terms_hash)

    def public_evidence(self, round: int, history: RoundHistory | None = None) -> PublicEvidence:
        history = history or self.market.history(round)
        if history.book is None:
            raise RefusedError(f"round {round} has no book yet. Close it first.")
        terms, activations = self.terms(round), self._only(history, Kind.FLEXIBILITY)
        market = terms.flexibility
        return PublicEvidence(
            domain=self.market.domain,
            terms=terms,
            members=dict(self.market.members(round)),
            book=history.book,
            schedules=[self._schedule(entry.hash) for entry in history.committed(Kind.SCHEDULE)],
            offers=[
                o for o in history.offers or () if market and market.admits(o.member, o.offer.bus)
            ],
            activations=load(self.records, Activations, activations) if activations else None,
        )

    def cancellations(self, history: RoundHistory) -> Cancellations:
        if record := self._only(history, Kind.CANCELLATIONS):
            return load(self.records, Cancellations, record)
        return Cancellations(history.state.round, ())

    def dispatch(self, history: RoundHistory) -> Dispatch | None:
        record = self._only(history, Kind.DISPATCH)
        return load(self.records, Dispatch, record) if record else None

    def posted_readings(self, history: RoundHistory) -> list[tuple[Hash, Reading]]:
        """The readings that a round posted, late ones first."""
        readings = []
        for entry in history.meter_hashes:
            reading = load(self.records, Reading, entry.hash)
            if reading.member != entry.member:
                raise RecordError(entry.hash, f"it is posted for {entry.member}, another member")
            readings.append((entry.hash, reading))
        return sorted(readings, key=lambda entry: (entry[1].round, entry[1].member))

    def meter_evidence(self, history: RoundHistory) -> MeterEvidence:
        round, readings = history.state.round, [r for _, r in self.posted_readings(history)]
        earlier = {
            n: self.public_evidence(n) for n in {reading.round for reading in readings} - {round}
        }
        offer_readings, converter_readings = [], []
        for entry in history.committed(Kind.MEASUREMENT):
            if kind_of(self.records, entry.hash) == OfferReading.KIND:
                offer_readings.append(load(self.records, OfferReading, entry.hash))
            else:
                converter_readings.append(load(self.records, ConverterReading, entry.hash))
        return MeterEvidence(
            readings={reading.member: reading for reading in readings if reading.round == round},
            late=[LateReading(r, earlier[r.round]) for r in readings if r.round != round],
            offer_readings=offer_readings,
            dispatch=self.dispatch(history),
            converter_readings=converter_readings,
        )

    def outcome(self, round: int) -> Outcome | None:
        """The settlement that the contract took, if it has taken one."""
        final = self.market.round(round).phase in (Phase.PAYING, Phase.SETTLED)
        return self.market.history(round).outcome if final else None

    def result(self, round: int) -> Result:
        if (outcome := self.outcome(round)) is None:
            raise RefusedError(f"round {round} is not settled.")
        return load(self.records, Result, outcome.result_hash)

    def statement(self, round: int, account: Address) -> Statement:
        if (record := self.result(round).statements.get(account)) is None:
            raise RefusedError(f"{account} has no statement in round {round}.")
        return load(self.records, Statement, record)

    def statements(self, round: int) -> dict[Address, Statement]:
        records = self.result(round).statements
        return {account: load(self.records, Statement, records[account]) for account in records}

    def carry_before(self, round: int) -> Carry:
        """What the last round paid before this one handed on."""
        paid = next((n for n in range(round - 1, 0, -1) if self.outcome(n)), None)
        return Carry() if paid is None else self._carry(self.result(paid).carry)

    def _only(self, history: RoundHistory, kind: Kind) -> Hash | None:
        committed = history.committed(kind)
        if len(committed) > 1:
            raise RecordError(committed[1].hash, f"it is the round's second {kind} record")
        return committed[0].hash if committed else None


class MeterChains:
    """Judges the readings that one round would post, each against those taken before it."""

    def __init__(self, ledger: Ledger, round: int) -> None:
        self._ledger = ledger
        self._round = round
        self._before = ledger.carry_before(round)
        self._taken: dict[Address, list[Reading]] = {}

    @property
    def rounds(self) -> list[int]:
        """The rounds whose readings this one can take: earlier ones to correct, and its own."""
        return [*sorted(map(int, self._before.net_mwh)), self._round]

    def judge(self, reading: Reading) -> Verdict:
        """A usable reading counts for those judged after it."""
        ledger, market = self._ledger, self._ledger.market
        if reading.round not in self.rounds:
            return Verdict((f"wrong round: round {reading.round} cannot be billed or corrected",))
        taken = self._taken.setdefault(reading.member, [])
        verdict = check_reading(
            reading,
            market.domain,
            ledger.terms(reading.round),
            market.members(reading.round).get(reading.member),
            [*(load(ledger.records, Reading, record) for record in self._paid(reading)), *taken],
        )
        if verdict.usable:
            taken.append(reading)
        return verdict

    def _paid(self, reading: Reading) -> Iterator[Hash]:
        """The member's last paid reading before this one's round, and all paid since."""
        late = reading.round != self._round
        carry = self._ledger.carry_before(reading.round) if late else self._before
        if last := carry.last_readings.get(reading.member):
            yield last
        for round in self.rounds[:-1]:
            if round >= reading.round:
                posted = self._ledger.market.history(round).meter_hashes
                yield from (entry.hash for entry in posted if entry.member == reading.member)


def kind_of(records: RecordSource, record: Hash) -> str:
    try:
        return str(record_fields(checked_bytes(records, record)).get("kind"))
    except InputError as error:
        raise RecordError(record, str(error)) from None
