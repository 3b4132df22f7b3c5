"""Stays, mandates and limits on their way through the intake, the bill and the audit."""

from dataclasses import replace

import pytest

from phaseledger.node.audit.rounds import audit_round
from phaseledger.node.reports.statements import metering_words, statement_notes
from phaseledger.node.rounds import choosing
from phaseledger.node.rounds.inbox import RejectedError
from phaseledger.node.rounds.past import PastRounds
from phaseledger.node.rounds.proofs import prove_statement, verify_statement
from phaseledger.settlement.proofs import ProvenStatement
from phaseledger.settlement.records import encode_record
from phaseledger.settlement.rulebook2.admission import Judge
from phaseledger.settlement.rulebook2.garage import Bay, Garage, LimitChange, SentLimits
from phaseledger.settlement.rulebook2.stays import Mandate, Sample, estimated_reading, stay_reading
from phaseledger.settlement.versions import decode_record
from tests.support.street import HOUR, street

UNIT = 10**6
GARAGE = Garage(40, 230, (Bay("1", "A", 32), Bay("2", "A", 32)))


@pytest.fixture
def market(tmp_path):
    with street(tmp_path / "market", rulebook=2) as made:
        made.close(made.open(simulated=False, garage=GARAGE))
        made.slots = made.ledger.terms(1).site.slots
        yield made


def next_round(market, round):
    """It starts where the one before ends."""
    terms = market.ledger.terms(round)
    slots = replace(terms.site.slots, start=terms.site.slots.end)
    site, times = (
        replace(terms.site, slots=slots),
        {"gate_closes_at": slots.start, "readings_due_at": slots.end},
    )
    return market.open(simulated=False, garage=GARAGE, site=site, **times)


def mandate(market, name, cap, nonce=0):
    actor = market.actors[name]
    signed = Mandate(actor.address, cap * UNIT, nonce=nonce).signed_by(actor.key, market.domain)
    return market.intake.bays.accept_mandate(signed)


def part(market, round, name, *samples, bay="1"):
    """Samples are (hours from the first round's start, Wh)."""
    timed = [Sample(market.slots.start + hours * HOUR, wh) for hours, wh in samples]
    return stay_reading(market.ledger.terms(round), market.address(name), bay, name, timed)


def findings(market, round, receipts=()):
    proposed = market.propose(round).result_hash
    return [
        each.difference for each in audit_round(market.ledger, round, proposed, receipts).findings
    ]


def test_a_night_is_billed_across_two_rounds_and_the_statement_says_whose_word_it_is(market):
    bays, ann, second = market.intake.bays, market.address("ann"), next_round(market, 1)
    mandate(market, "ann", 10)
    parts = [part(market, round, "ann", (2, 500), (7, 10_500)) for round in (1, second)]
    for each in parts:
        bays.accept_stay(each)
    assert (market.ledger.round_at(market.slots.end), bays.allowance(ann, market.slots.start)) == (
        2,
        7 * UNIT,
    )
    statement = market.settle(1)["ann"]
    assert (statement.total, metering_words(statement)) == (
        -1_200_000,
        "bay 1, on the operator's word",
    )
    assert ([bays.is_billed(each) for each in parts], bays.allowance(ann, market.slots.start)) == (
        [True, False],
        7 * UNIT,
    )
    bays.accept_stay(parts[0])
    market.close(second)
    assert market.settle(second)["ann"].total == -1_800_000
    proven = decode_record(ProvenStatement, encode_record(prove_statement(market.ledger, 2, ann)))
    assert verify_statement(market.market, proven) == []
    assert verify_statement(market.market, replace(proven, bay_readings=())) != []
    assert market.audit().ok


def test_what_no_mandate_covers_is_waived_and_said(market):
    mandate(market, "ann", 1)
    market.intake.bays.accept_stay(part(market, 1, "ann", (0, 0), (2, 10_000)))
    market.intake.bays.accept_stay(part(market, 1, "bob", (0, 0), (1, 1000), bay="2"))
    statements = market.settle(1)
    assert [statements[name].total for name in ("ann", "bob", "CSO")] == [-999_900, 0, -2_300_100]
    assert "6.667 kWh was beyond your mandate" in statement_notes(statements["ann"], 6)[0]
    assert len(market.warnings) == 2


def test_an_estimate_is_replaced_when_the_charger_reports(market):
    bays, start, terms = market.intake.bays, market.slots.start, market.ledger.terms(1)
    mandate(market, "ann", 10)
    limits = SentLimits(1, (LimitChange(start, "1", 10),))
    bays.accept_limits(replace(limits, changes=()))
    bays.accept_limits(limits)
    bays.accept_stay(
        estimated_reading(terms, limits, market.address("ann"), "1", "ann", start, start + 2 * HOUR)
    )
    second = next_round(market, 1)
    assert market.settle(1)["ann"].total == -4600 * 300
    with pytest.raises(RejectedError, match="not running"):
        bays.accept_limits(limits)
    bays.accept_stay(part(market, 1, "ann", (0, 0), (2, 4000)))
    market.close(second)
    assert market.settle(second)["ann"].total == 600 * 300
    assert market.audit().ok


def test_stays_of_a_void_round_are_billed_in_the_next(market):
    mandate(market, "ann", 10)
    market.intake.bays.accept_stay(part(market, 1, "ann", (0, 0), (2, 4000)))
    second = next_round(market, 1)
    market.propose(1)
    market.market.void(market.key, 1)
    market.close(second)
    assert market.settle(second)["ann"].total == -1_200_000


def test_an_impossible_stay_is_refused_on_the_record(market):
    with pytest.raises(RejectedError, match="beyond the rating"):
        market.intake.bays.accept_stay(part(market, 1, "ann", (0, 0), (1, 4_000_000)))
    assert len(market.settle(1)["ann"].set_aside) == 1


def test_limits_over_the_fuse_get_no_signature(market):
    changes = tuple(LimitChange(market.slots.start, bay, 21) for bay in "12")
    market.intake.bays.accept_limits(SentLimits(1, changes))
    assert "42 A on phase A, over the site's fuse of 40 A" in findings(market, 1)[0]


def test_a_revoked_mandate_bills_nothing_and_its_receipt_holds_the_operator_to_that(
    market, monkeypatch
):
    mandate(market, "ann", 10)
    old, receipt = (
        market.intake.bays.mandate(market.address("ann")),
        mandate(market, "ann", 0, nonce=1),
    )
    with pytest.raises(RejectedError, match="Sign with 2"):
        mandate(market, "ann", 5)
    stay = part(market, 1, "ann", (1, 0), (2, 4000))
    market.intake.bays.accept_stay(stay)
    judge = Judge(PastRounds(market.ledger, 1).billing(market.slots.end))
    assert choosing.mandate_for(market.directory.state, stay, judge).cap_per_day == 0
    monkeypatch.setattr(choosing, "mandate_for", lambda *_: old)
    assert findings(market, 1) == []
    assert "under a mandate that was replaced" in findings(market, 1, [receipt])[0]


def test_a_receipt_proves_a_reading_that_was_dropped_even_through_a_void_round(market, monkeypatch):
    second = next_round(market, 1)
    market.market.chain.wait_until(market.slots.end)
    receipt = market.intake.accept_reading(market.real_reading(1, "bob", [-5000, 0, 0, 0]))
    market.market.void(market.key, 1)
    market.close(second)
    monkeypatch.setattr(choosing.Chooser, "entries", lambda _: [])
    assert findings(market, second) == []
    assert "for round 1 was dropped" in findings(market, second, [receipt])[0]
    assert findings(market, second, [replace(receipt, reading_round=2)]) == []


@pytest.mark.parametrize(
    ("used_wh", "fault"), [([60_000, 0, 0, 0], "beyond the rating"), ([1] * 4, "already billed")]
)
def test_auditors_refuse_a_reading_that_the_rules_do_not_admit(market, monkeypatch, used_wh, fault):
    entries = [market.real_reading(1, "cat", wh) for wh in (used_wh, [2] * 4)]
    monkeypatch.setattr(choosing.Chooser, "entries", lambda _: entries)
    assert findings(market, 1)[0].startswith(fault)


def test_auditors_refuse_dear_prices_for_hours_that_are_over(market):
    market.settle(1)
    gap = replace(market.slots, start=market.slots.end)
    market.market.chain.wait_until(gap.end)
    terms = market.terms(simulated=False, import_micro=300_001)
    for slots, fault in (
        (gap, "0.300001 for past hours"),
        (market.slots, "overlaps that of round 1"),
    ):
        terms = replace(
            terms, round=market.market.round_count() + 1, site=replace(terms.site, slots=slots)
        )
        market.directory.records.put(terms)
        market.market.open_round(market.key, terms)
        assert fault in audit_round(market.ledger, terms.round).findings[0].difference
        market.market.void(market.key, terms.round)
        with pytest.raises(RejectedError, match="is void, and"):
            market.intake.accept_reading(market.real_reading(terms.round, "cat", [1] * 4))
