"""The chain and the records in the API's models."""

from datetime import UTC, datetime
from decimal import Decimal
from functools import lru_cache
from operator import mul
from typing import Any, Literal

from phaseledger.node.chain import Kind, Phase, RoundHistory, RoundState
from phaseledger.node.client import models
from phaseledger.node.reports import statements as words
from phaseledger.node.rounds.history import advising_rounds, past_round
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.notices import round_notice
from phaseledger.node.rounds.summary import shortage_words
from phaseledger.optimisation.advice import Advice, PastRound, Prospect
from phaseledger.settlement.bids import Bid, Side
from phaseledger.settlement.evidence import PublicEvidence
from phaseledger.settlement.messages import SignedBid, order_id
from phaseledger.settlement.rulebook2.statements import Statement2
from phaseledger.settlement.rulebook2.terms import Terms2, opens_late
from phaseledger.settlement.scheduling.site_load import SiteLoad
from phaseledger.settlement.statements import Statement
from phaseledger.settlement.units import Address, kilo, per_kwh, scaled

_STAGES: dict[Phase, models.Stage] = {
    Phase.OPEN: "closing",
    Phase.CLEARED: "cleared",
    Phase.PAYING: "paying",
    Phase.SETTLED: "settled",
    Phase.VOID: "void",
}


class Views:
    """All of this is public. A round's transcript changes with all that is posted for it, so what
    is kept under one stays true."""

    def __init__(
        self,
        ledger: Ledger,
        rpc_path: str | None = None,
        playground: models.PlaygroundFacts | None = None,
    ) -> None:
        self._rpc_path, self._playground = rpc_path, playground
        self.ledger, self.market = ledger, ledger.market
        self._public = lru_cache(32)(lambda round, transcript: ledger.public_evidence(round))
        self._shortage = lru_cache(32)(lambda *key: shortage_words(self._public(*key)))
        self._past = lru_cache(32)(lambda round, transcript: past_round(ledger, round))

    def facts(self) -> models.MarketFacts:
        market, panel = self.market, self.market.panel()
        return models.MarketFacts(
            chain_id=market.chain.chain_id,
            market=market.address,
            token=market.token,
            token_decimals=market.decimals,
            operator=market.operator(),
            auditors=list(panel.auditors),
            quorum=panel.quorum,
            rpc_path=self._rpc_path,
            now=moment(market.chain.now()),
            rounds=market.round_count(),
            bidding_round=next(iter(self.bidding_rounds()), None),
            playground=self._playground,
            contract=market.version,
            contracts=market.contracts(),
        )

    def public_evidence(self, round: int) -> PublicEvidence | None:
        """None until the book is on chain."""
        history = self.market.history(round)
        return None if history.book is None else self._public(round, history.transcript)

    def past_rounds(self) -> list[PastRound]:
        numbers = advising_rounds(self.ledger)
        return [self._past(n, self.market.history(n).transcript) for n in numbers]

    def bidding_rounds(self) -> list[int]:
        """The one whose gate closes first comes first."""
        states = [self.market.round(number) for number in self.ledger.running()]
        states.sort(key=lambda state: state.gate_closes_at)
        rounds = (state.round for state in states if self._stage(state) == "bidding")
        return [round for round in rounds if not opens_late(self.ledger.terms(round))]

    def summary(self, round: int) -> models.RoundSummary:
        return models.RoundSummary(**self._summary(self.market.history(round)))

    def detail(self, round: int) -> models.RoundDetail:
        history, terms = self.market.history(round), self.ledger.terms(round)
        activations = history.committed(Kind.FLEXIBILITY)
        return models.RoundDetail(
            **self._summary(history),
            cso_buys_at=per_kwh(terms.cso_prices.buys_at_micro),
            cso_sells_at=per_kwh(terms.cso_prices.sells_at_micro),
            cso_margin=_price(terms.cso_prices.margin_micro),
            metric=terms.metric,
            has_flexibility=terms.flexibility is not None,
            has_balancing=terms.balancing is not None,
            auditors=list(history.state.panel.auditors),
            quorum=history.state.panel.quorum,
            attesters=list(history.attesters),
            terms_hash=history.state.terms_hash,
            schedule_hashes=[entry.hash for entry in history.committed(Kind.SCHEDULE)],
            activations_hash=activations[0].hash if activations else None,
            result_hash=history.outcome.result_hash if history.outcome else None,
            second_stage=not isinstance(terms, Terms2) or terms.second_stage.has_prices,
            shortage=self.shortage(round),
        )

    def shortage(self, round: int) -> str | None:
        history = self.market.history(round)
        return self._shortage(round, history.transcript) if history.book else None

    def site(self, round: int) -> models.SiteView:
        terms, public = self.ledger.terms(round), self.public_evidence(round)
        site, posted = terms.site, terms.posted_micro if isinstance(terms, Terms2) else None
        before, after = SiteLoad(site), None
        if public and public.schedules:
            after = SiteLoad.under(site, public.bids.values(), public.schedule)
        base_kw, scheduled_kw = before.phases_kw, after and after.phases_kw
        return models.SiteView(
            imbalance_before_kwh=float(before.imbalance_kwh),
            imbalance_after_kwh=float(after.imbalance_kwh) if after else None,
            slots=[
                models.SiteSlot(
                    time=moment(site.slots.start_of(slot)),
                    import_price=per_kwh(site.import_price_micro[slot]),
                    export_price=per_kwh(site.export_price_micro[slot]),
                    base_kw=list(base_kw[slot]),
                    scheduled_kw=list(scheduled_kw[slot]) if scheduled_kw else None,
                    posted_buy_price=per_kwh(posted[Side.BUY][slot]) if posted else None,
                    posted_sell_price=per_kwh(posted[Side.SELL][slot]) if posted else None,
                )
                for slot in range(site.slots.count)
            ],
        )

    def outcomes(self, round: int, part: slice = slice(None)) -> list[models.BidOutcome]:
        """In the book's order, which is by address."""
        if (public := self.public_evidence(round)) is None:
            return []
        history = self.market.history(round)
        void, missed = history.state.phase is Phase.VOID, self.ledger.missed_auction(history)
        return [_outcome(public, signed, void, missed) for signed in public.book[part]]

    def outcome(self, round: int, member: Address) -> models.BidOutcome | None:
        book = self.market.history(round).book or ()
        place = next((place for place, signed in enumerate(book) if signed.member == member), None)
        return None if place is None else self.outcomes(round, slice(place, place + 1))[0]

    def outcomes_of(self, round: int, member: Address) -> list[models.BidOutcome]:
        """Those of all the member's orders, which stand together."""
        book = self.market.history(round).book or ()
        places = [place for place, signed in enumerate(book) if signed.member == member]
        return self.outcomes(round, slice(places[0], places[-1] + 1)) if places else []

    def schedule(
        self, round: int, member: Address, number: int = 0
    ) -> models.MemberSchedule | None:
        public, order = self.public_evidence(round), order_id(member, number)
        if not (public and public.schedules and order in public.bids):
            return None
        bid, slots = public.bids[order], public.terms.site.slots
        planned, stay = public.schedule.assignments[order], public.schedule.stay_of(bid)
        present = slots.within(stay.arrival, stay.departure)
        return models.MemberSchedule(
            round=round,
            member=member,
            side=bid.side,
            phase=planned.phase,
            slot_seconds=slots.seconds,
            slots=[
                models.ScheduleSlot(time=moment(slots.start_of(slot)), energy_kwh=kilo(wh))
                for slot, wh in enumerate(planned.energy_wh)
                if wh or slot in present
            ],
        )

    def transactions(self, round: int) -> list[models.TransactionView]:
        return [models.TransactionView(**vars(t)) for t in self.market.history(round).transactions]

    def _stage(self, state: RoundState) -> models.Stage:
        bidding = state.phase is Phase.OPEN and self.market.chain.now() < state.gate_closes_at
        return "bidding" if bidding else _STAGES[state.phase]

    def _summary(self, history: RoundHistory) -> dict[str, Any]:
        state, book = history.state, history.book
        terms = self.ledger.terms(state.round)
        return {
            "round": state.round,
            "stage": self._stage(state),
            "simulated": terms.simulated,
            "timezone": terms.timezone,
            "starts_at": moment(state.slots.start),
            "ends_at": moment(state.slots.end),
            "slot_seconds": state.slots.seconds,
            "gate_closes_at": moment(state.gate_closes_at),
            "readings_due_at": moment(terms.readings_due_at),
            "settle_by": moment(state.settle_by),
            "bids": None if book is None else len(book),
            "price": _price(history.price_micro),
            "volume_kwh": None if book is None else kilo(history.volume_wh),
            "rulebook": terms.rulebook,
            "notice": round_notice(self.ledger, state.round),
        }


def moment(unix_seconds: float) -> datetime:
    return datetime.fromtimestamp(int(unix_seconds), UTC)


def bid_terms(bid: Bid) -> models.BidTerms:
    return models.BidTerms(
        side=bid.side,
        energy_kwh=kilo(bid.energy_wh),
        price=per_kwh(bid.price_micro),
        fallback_price=_price(bid.fallback_price_micro),
        arrival=moment(bid.arrival),
        departure=moment(bid.departure),
        min_power_kw=kilo(bid.min_power_w),
        max_power_kw=kilo(bid.max_power_w),
        phases=bid.phases,
    )


def statement_view(statement: Statement, token_decimals: int) -> models.StatementView:
    totals: dict[str, Any] = {}
    if isinstance(statement, Statement2) and (energy := words.Energy.of(statement, token_decimals)):
        totals = {
            "energy_kwh": kilo(energy.energy_wh),
            "price": _price(energy.price_micro),
            "at_tariff": scaled(statement.at_posted, token_decimals),
            "saving": scaled(energy.amount - statement.at_posted, token_decimals),
        }
    return models.StatementView(
        round=statement.round,
        account=statement.account,
        lines=[
            models.StatementLine(
                item=line.item,
                name=words.line_row(statement, line, token_decimals)[0],
                energy_kwh=None if line.energy_wh is None else kilo(line.energy_wh),
                price=_price(line.price_micro),
                amount=scaled(line.amount, token_decimals),
            )
            for line in statement.lines
        ],
        total=scaled(statement.total, token_decimals),
        arrears=scaled(statement.arrears, token_decimals),
        cut_kwh=kilo(statement.cut_wh),
        metering=words.metering_words(statement),
        simulated=statement.simulated,
        summary=words.energy_words(statement, token_decimals),
        notes=words.statement_notes(statement, token_decimals),
        **totals,
    )


def advice_view(advice: Advice, valuation_micro: int) -> models.AdviceView:
    return models.AdviceView(
        price=per_kwh(advice.price_micro),
        fallback_price=per_kwh(valuation_micro),
        rounds=advice.rounds,
        best=_prospect(advice.best) if advice.best else None,
        at_valuation=_prospect(advice.at_valuation) if advice.at_valuation else None,
        curve=[_prospect(point) for point in advice.curve],
        notes=list(advice.notes),
    )


def _outcome(
    public: PublicEvidence, signed: SignedBid, void: bool, missed: bool
) -> models.BidOutcome:
    bid, price_micro = signed.bid, public.clearing.price_micro
    auction_wh, cso_wh, cut_wh = public.clearing.fills_wh[bid.id], 0, 0
    terms = public.terms
    if void or missed:
        auction_wh = 0
    elif public.schedules and not (isinstance(terms, Terms2) and terms.garage):
        planned = public.schedule.assignments[bid.id]
        auction_wh, cso_wh, cut_wh = planned.served_wh, planned.cso_wh, planned.cut_wh
    cso_micro = terms.cso_prices.price_for(bid.side, price_micro) if cso_wh else None
    if cso_wh and isinstance(terms, Terms2):
        prices = terms.scheduled_micro(bid.side, price_micro)
        cso_micro = sum(map(mul, prices, planned.energy_wh)) // sum(planned.energy_wh)
    return models.BidOutcome(
        **dict(bid_terms(bid)),
        round=signed.round,
        member=signed.member,
        order=signed.number,
        standing=signed.is_standing,
        hash=signed.hash,
        outcome="void" if void else _filling(auction_wh + cso_wh, bid.energy_wh),
        clearing_price=_price(price_micro),
        auction_kwh=kilo(auction_wh),
        cso_price=_price(cso_micro),
        cso_kwh=kilo(cso_wh),
        cut_kwh=kilo(cut_wh),
        fill_kwh=kilo(public.clearing.fills_wh[bid.id]),
    )


def _filling(traded_wh: int, asked_wh: int) -> Literal["filled", "part-filled", "unfilled"]:
    return "filled" if traded_wh >= asked_wh else "part-filled" if traded_wh else "unfilled"


def _prospect(prospect: Prospect) -> models.ProspectView:
    return models.ProspectView(
        price=per_kwh(prospect.price_micro),
        gain=prospect.gain,
        chance_full=prospect.chance_full,
        chance_part=prospect.chance_part,
        chance_none=prospect.chance_none,
        fill_kwh=prospect.fill_wh / 1000,
    )


def _price(price_micro: int | None) -> Decimal | None:
    return None if price_micro is None else per_kwh(price_micro)
