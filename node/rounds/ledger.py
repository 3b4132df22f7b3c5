"""A market's rounds as the chain and the hashed records tell them. Nothing else is trusted."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cache, lru_cache

from phaseledger.node.chain import Commitment, Kind, Market, MeterHash, Phase, RoundHistory
from phaseledger.node.rounds.past import PastRounds
from phaseledger.node.rounds.succession import inheritance
from phaseledger.node.store.records import RecordError, RecordSource, checked_bytes, load
from phaseledger.settlement.attestation import Outcome
from phaseledger.settlement.balancing.effects import MeasuredEffects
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
from phaseledger.settlement.metering.index import MeterIndex
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.receipts import Cancellations
from phaseledger.settlement.records import R, record_fields
from phaseledger.settlement.round_checks import last_moment_to_plan
from phaseledger.settlement.rulebook2.entries import Entry, MeterEvidence2, SetAside
from phaseledger.settlement.rulebook2.garage import SentLimits
from phaseledger.settlement.rulebook2.stays import BayReading
from phaseledger.settlement.rulebook2.terms import Terms2
from phaseledger.settlement.scheduling.schedule import Schedule
from phaseledger.settlement.site import PHASE_NAMES
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.statements import Statement
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address, Hash

# Any other kind of record is for its owner and the auditors alone.
PUBLIC_KINDS = frozenset(
    kind.KIND for kind in (Terms, Cancellations, Schedule, FeederRecord, Activations, Result)
) | {MeterIndex.KIND}

_ENTRIES: dict[str, type[Entry]] = {kind.KIND: kind for kind in (BayReading, SetAside)}


class Ledger:
    """Loads evidence and checks its hashes. Whether it follows the rules is the audit's job."""

    def __init__(self, market: Market, records: RecordSource) -> None:
        self.market = market
        self.records = records
        # Keyed by hash, so a reorganisation cannot make them stale.
        self._terms = lru_cache(64)(lambda record: load(records, Terms, record))
        self._schedule = lru_cache(8)(lambda record: load(records, Schedule, record))
        self._carry = lru_cache(4)(lambda record: load(records, Carry, record))
        self._result = lru_cache(4)(lambda record: load(records, Result, record))
        self._index = lru_cache(8)(lambda record: load(records, MeterIndex, record))
        self.inheritance = cache(lambda: inheritance(market, records))
        self._periods: list[tuple[Hash, Slots]] = []

    def rounds(self) -> range:
        return range(1, self.market.round_count() + 1)

    def running(self) -> list[int]:
        """The rounds that have not ended."""
        return self.market.running_rounds()

    def terms(self, round: int) -> Terms:
        return self._terms(self.market.round(round).terms_hash)

    def rounds_within(self, start: int, end: int) -> list[int]:
        """Those whose period has any of this time, void and simulated ones included."""
        market, count = self.market, self.market.round_count()
        periods = self._periods[:count]
        while periods and market.round(len(periods)).terms_hash != periods[-1][0]:
            periods.pop()  # A reorganisation has replaced it.
        states = map(market.round, range(len(periods) + 1, count + 1))
        self._periods = periods = periods + [(each.terms_hash, each.slots) for each in states]
        return [n for n, (_, s) in enumerate(periods, 1) if s.start < end and start < s.end]

    def round_at(self, moment: int) -> int | None:
        """The round that bills this moment, even if it is void."""
        return max(self.rounds_within(moment, moment + 1), default=None)

    def delegates(self, round: int | None) -> Mapping[Address, Collection[Address]]:
        """The further keys that sign for each account, in a round or now."""
        market = self.market
        state = market.round(round) if round else None
        at = min(state.gate_closes_at, state.slots.start) if state else market.chain.now() + 1
        return {
            member: [key for key, device in held.devices.items() if device.holds_until(at)]
            for member, held in market.memberships().items()
            if held.devices
        }

    def bookless_evidence(self, round: int) -> PublicEvidence:
        """A round's terms and members, which are all that counts of a void one."""
        terms, members = self.terms(round), self.market.members(round)
        return PublicEvidence(
            self.market.domain, terms, members, (), (), (), None, self.delegates(round)
        )

    def public_evidence(self, round: int, history: RoundHistory | None = None) -> PublicEvidence:
        history = history or self.market.history(round)
        if history.book is None:
            raise RefusedError(f"round {round} has no book yet. Close it first.")
        public, schedules = self.bookless_evidence(round), self.schedules(history)
        market = public.terms.flexibility
        return replace(
            public,
            members=dict(public.members),
            book=history.book,
            schedules=[schedule for _, schedule in schedules],
            offers=[
                o
                for o in history.offers or ()
                if market
                and market.admits(o.member, o.offer.bus)
                and (public.terms.rulebook > 1 or o.offer.phase in PHASE_NAMES)
            ],
            activations=self._activations(history, scheduled=bool(schedules)),
        )

    def schedules(self, history: RoundHistory) -> list[tuple[Commitment, Schedule]]:
        """Under rulebook 2 one that came too late counts for nothing, and blocks nothing."""
        terms = self.terms(history.state.round)
        posted = [(each, self._schedule(each.hash)) for each in history.committed(Kind.SCHEDULE)]
        if not isinstance(terms, Terms2):
            return posted
        if terms.opens_late or (posted and posted[0][0].time > last_moment_to_plan(terms, 0)):
            return []
        return [(c, s) for c, s in posted if c.time <= last_moment_to_plan(terms, s.from_slot)]

    def missed_auction(self, history: RoundHistory) -> bool:
        """Whether a round under rulebook 2 is billed at the posted prices alone."""
        terms = self.terms(history.state.round)
        if not isinstance(terms, Terms2):
            return False
        posted = history.committed(Kind.SCHEDULE)
        at = posted[0].time if posted else self.market.chain.now() + 1
        return terms.opens_late or at > last_moment_to_plan(terms, 0)

    def cancellations(self, history: RoundHistory) -> Cancellations:
        if record := self._only(history, Kind.CANCELLATIONS):
            return load(self.records, Cancellations, record)
        return Cancellations(history.state.round, ())

    def dispatch(self, history: RoundHistory) -> Dispatch | None:
        record = self._only(history, Kind.DISPATCH)
        return load(self.records, Dispatch, record) if record else None

    def meter_hashes(self, history: RoundHistory) -> tuple[MeterHash, ...]:
        """The hashes of the round's entries, each with its member."""
        if (record := self._only(history, Kind.METERS)) is None:
            return history.meter_hashes
        [posted], index = history.committed(Kind.METERS), self._index(record)
        if history.meter_hashes or index.round != history.state.round:
            raise RecordError(record, "it is not the round's one list of meter hashes")
        listed = dict.fromkeys(index.entries)
        return tuple(MeterHash(*entry, posted.time, posted.block) for entry in listed)

    def posted_entries(
        self, history: RoundHistory, member: Address | None = None
    ) -> list[tuple[Hash, Entry]]:
        """What a round posted about meters, of one member or all, in the order of posting."""
        any_kind, entries = isinstance(self.terms(history.state.round), Terms2), []
        for posted in self.meter_hashes(history):
            if member in (None, posted.member):
                kind = _ENTRIES.get(kind_of(self.records, posted.hash)) if any_kind else None
                entry: Entry = load(self.records, kind or Reading, posted.hash)
                if entry.member != posted.member:
                    raise RecordError(
                        posted.hash, f"it is posted for {posted.member}, another member"
                    )
                entries.append((posted.hash, entry))
        return entries

    def posted_readings(self, history: RoundHistory) -> list[tuple[Hash, Reading]]:
        """The meters' own readings that a round posted, late ones first."""
        readings = [(h, e) for h, e in self.posted_entries(history) if isinstance(e, Reading)]
        return sorted(readings, key=lambda entry: (entry[1].round, entry[1].member))

    def limits(self, history: RoundHistory) -> SentLimits | None:
        return self._only_measurement(history, SentLimits)

    def meter_evidence(self, history: RoundHistory) -> MeterEvidence:
        round, terms = history.state.round, self.terms(history.state.round)
        entries = [entry for _, entry in self.posted_entries(history)]
        readings = [entry for entry in entries if isinstance(entry, Reading)]
        readings.sort(key=lambda reading: (reading.round, reading.member))
        own, late = ([r for r in readings if (r.round == round) is mine] for mine in (True, False))
        measurements = self._measurements(history)
        if isinstance(terms, Terms2):
            own = [reading for reading in own if not terms.is_added(reading.member, reading.meter)]
            late = [reading for reading in late if self.terms(reading.round).rulebook == 1]
            measurements.pop(SentLimits.KIND, None)
            measurements.pop(MeasuredEffects.KIND, None)
        earlier = {number: self.public_evidence(number) for number in {r.round for r in late}}
        offers = measurements.pop(OfferReading.KIND, [])
        measured = MeterEvidence(
            readings={reading.member: reading for reading in own},
            late=[LateReading(reading, earlier[reading.round]) for reading in late],
            offer_readings=[load(self.records, OfferReading, record) for record in offers],
            dispatch=self.dispatch(history),
            converter_readings=[
                load(self.records, ConverterReading, record)
                for records in measurements.values()
                for record in records
            ],
        )
        if not isinstance(terms, Terms2):
            return measured
        past = PastRounds(self, round, with_books=True)
        return MeterEvidence2(
            **vars(measured),
            entries=entries,
            limits=self.limits(history),
            past=past,
            effects=self._only_measurement(history, MeasuredEffects),
        )

    def outcome(self, round: int) -> Outcome | None:
        """The settlement that the contract took, if it has taken one."""
        final = self.market.round(round).phase in (Phase.PAYING, Phase.SETTLED)
        return self.market.history(round).outcome if final else None

    def result(self, round: int) -> Result:
        if (outcome := self.outcome(round)) is None:
            raise RefusedError(f"round {round} is not settled.")
        return self._result(outcome.result_hash)

    def statement(self, round: int, account: Address) -> Statement:
        if (record := self.result(round).statements.get(account)) is None:
            raise RefusedError(f"{account} has no statement in round {round}.")
        return load(self.records, Statement, record)

    def statements(self, round: int) -> dict[Address, Statement]:
        records = self.result(round).statements
        return {account: load(self.records, Statement, records[account]) for account in records}

    def last_paid(self, before: int) -> int | None:
        return next((n for n in range(before - 1, 0, -1) if self.outcome(n)), None)

    def carry_before(self, round: int) -> Carry:
        """What the last round paid before this one handed on."""
        paid = self.last_paid(round)
        return self.inheritance().carry if paid is None else self._carry(self.result(paid).carry)

    def _activations(self, history: RoundHistory, scheduled: bool) -> Activations | None:
        if (record := self._only(history, Kind.FLEXIBILITY)) is None:
            return None
        terms, bought = self.terms(history.state.round), load(self.records, Activations, record)
        if not isinstance(terms, Terms2):
            return bought
        posted_at = history.committed(Kind.FLEXIBILITY)[0].time
        slots = [period.slot for period in bought.periods if period.activations_w]
        late = bool(slots) and posted_at > last_moment_to_plan(terms, min(slots))
        return bought if scheduled and not late else None

    def _measurements(self, history: RoundHistory) -> dict[str, list[Hash]]:
        """By the kind of their records."""
        found: dict[str, list[Hash]] = {}
        for entry in history.committed(Kind.MEASUREMENT):
            found.setdefault(kind_of(self.records, entry.hash), []).append(entry.hash)
        return found

    def _only_measurement(self, history: RoundHistory, kind: type[R]) -> R | None:
        found = self._measurements(history).get(kind.KIND, [])
        if len(found) > 1:
            raise RecordError(found[1], f"it is the round's second record of {kind.KIND}")
        return load(self.records, kind, found[0]) if found else None

    def _only(self, history: RoundHistory, kind: Kind) -> Hash | None:
        committed = history.committed(kind)
        if len(committed) > 1:
            raise RecordError(committed[1].hash, f"it is the round's second {kind} record")
        return committed[0].hash if committed else None


class MeterChains:
    """Judges a round's readings under rulebook 1, each against those taken before it."""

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
                posted = self._ledger.meter_hashes(self._ledger.market.history(round))
                yield from (entry.hash for entry in posted if entry.member == reading.member)


def kind_of(records: RecordSource, record: Hash) -> str:
    try:
        return str(record_fields(checked_bytes(records, record)).get("kind"))
    except InputError as error:
        raise RecordError(record, str(error)) from None
