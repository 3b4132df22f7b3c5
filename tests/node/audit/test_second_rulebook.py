"""Each finding that only rulebook 2 or contract 2 can give, on one honest market shown altered.

Round 1 is paid, round 2 is void, round 3 is paid and round 4 has its book. Bob has a standing
order, and Ann charges in a bay.
"""

from dataclasses import replace

import pytest

from phaseledger.node.audit.receipts import receipt_fault
from phaseledger.node.chain import Kind
from phaseledger.node.rounds.services import balancing
from phaseledger.node.store.records import load
from phaseledger.settlement.evidence import Carry
from phaseledger.settlement.flexibility.records import FeederRecord
from phaseledger.settlement.messages import Cancellation
from phaseledger.settlement.metering.index import MeterIndex
from phaseledger.settlement.orders import Cancellations2, StandingCancellation, StandingReceipt
from phaseledger.settlement.receipts import Acknowledgement, Receipt
from phaseledger.settlement.rulebook2.entries import SetAside
from phaseledger.settlement.rulebook2.garage import LimitChange, SentLimits
from phaseledger.settlement.rulebook2.receipts import MandateReceipt, ReadingReceipt
from phaseledger.settlement.rulebook2.stays import BayReading
from phaseledger.settlement.rulebook2.terms import AddedMeter
from phaseledger.settlement.statements import Statement
from tests.node.audit.forgery import Forgery
from tests.node.rounds.test_bays import GARAGE, mandate, part
from tests.settlement.rulebook2.test_services import story_of
from tests.support.members import key, second_street, set_device, stand, standing
from tests.support.street import SALT, START


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    with second_street(tmp_path_factory.mktemp("second") / "market") as made:
        set_device(made, "dan", "phone")
        stand(made, "bob", "sell", nonce=1)
        mandate(made, "ann", 10)
        made.slots = made.ledger.terms(made.open(simulated=False, garage=GARAGE)).site.slots
        made.bid(1, "ann", "buy", 4, 0.25)
        made.close(1)
        made.intake.bays.accept_limits(SentLimits(1, (LimitChange(made.slots.start, "1", 16),)))
        made.intake.bays.accept_stay(part(made, 1, "ann", (0, 0), (2, 4000)))
        made.settle(1, [made.real_reading(1, "bob", [-2000, 0, 0, 0])])
        made.market.void(made.key, made.open(simulated=False))
        made.close(made.open(simulated=False, garage=GARAGE))
        made.last_readings.clear()
        made.settle(3, [made.real_reading(3, "bob", [-1000, 0, 0, 0])])
        made.close(made.open(simulated=False))
        yield made


@pytest.fixture
def first(market):
    return Forgery(market.directory, 1)


@pytest.fixture
def third(market):
    return Forgery(market.directory, 3)


def post(forgery, entry):
    index = forgery.committed(Kind.METERS, MeterIndex)
    listed = (*index.entries, (entry.member, record := forgery.put(entry)))
    forgery.recommit(Kind.METERS, replace(index, entries=listed))
    return record


def the_stay(forgery):
    entries = forgery.ledger.posted_entries(forgery.history)
    return next(entry for _, entry in entries if isinstance(entry, BayReading))


class TestEntries:
    def test_the_honest_rounds_pass_with_their_notes(self, market, first, third):
        assert first.passes().notes == ()
        no_limits, reset = third.passes().notes
        assert no_limits == "no limits were recorded for its bays"
        assert reset.startswith(f"the meter of {market.address('bob')}: ")

    def test_a_reading_that_is_set_aside_is_noted_briefly(self, market, first):
        post(first, SetAside(1, cat := market.address("cat"), SALT, "x" * 501))
        audit = first.audit()
        assert audit.notes == (f"a reading of {cat} is set aside: {'x' * 500}",)
        assert [each.difference for each in audit.findings] == [
            f"the statement of {cat}: it is missing"
        ]

    def test_limits_over_the_fuse_end_the_audit(self, market, first):
        changes = tuple(LimitChange(market.slots.start, bay, 21) for bay in "12")
        post(first, replace(the_stay(first), bay="9"))
        first.is_refused(first.recommit(Kind.MEASUREMENT, SentLimits(1, changes)), "42 A on phase")

    def test_another_rounds_limits(self, first):
        first.is_refused(first.recommit(Kind.MEASUREMENT, SentLimits(3, ())), "another round's")

    def test_limits_without_bays(self, first):
        first.with_terms(garage=None)
        first.uncommit(Kind.SCHEDULE)
        first.is_refused(first.history.committed(Kind.MEASUREMENT)[0].hash, "has no bays")

    def test_limits_twice(self, first):
        first.is_refused(
            first.commit(Kind.MEASUREMENT, SentLimits(1, ())), "second record of limits"
        )

    @pytest.mark.parametrize(
        ("changes", "words"),
        [
            ({"round": 3}, "wrong round"),
            ({"bay": "9"}, "unknown meter"),
            ({"member": "0x" + "99" * 20}, "unknown account"),
            ({"import_wh": (8833, 0, 0, 0)}, "beyond the rating"),
            ({"import_wh": (0, 0, 0, 1)}, "wrong period"),
            ({"import_wh": (1,)}, "wrong length"),
            ({"import_wh": (-1, 0, 0, 0)}, "malformed"),
            ({"estimated": True}, "unfounded estimate"),
            ({"bay": "1", "stay": "again"}, "already billed"),
            ({"mandate": None}, "no mandate"),
            ({"signed_values": ("OCMF|{}|{}",)}, "sign"),
        ],
    )
    def test_a_stay_that_cannot_be_billed(self, market, first, changes, words):
        false = replace(the_stay(first), **{"bay": "2"} | changes)
        first.is_refused(post(first, false.signed_by(market.key, market.domain)), words)

    def test_a_stay_that_the_operator_did_not_sign(self, first):
        first.is_refused(post(first, replace(the_stay(first), bay="2")), "bad signature")

    def test_a_stay_over_its_cap(self, market, first):
        dear = replace(the_stay(first), bay="2", import_wh=(8000,) * 4, end=market.slots.end)
        first.is_refused(post(first, dear.signed_by(market.key, market.domain)), "over the cap")

    def test_a_reading_posted_before_its_hours_were_over(self, market, first):
        first.recommit(Kind.METERS, time=market.slots.end)
        first.passes()
        first.recommit(Kind.METERS, time=market.slots.end - 1)
        [(record, _)] = first.ledger.posted_readings(first.history)
        first.is_refused(record, "from the future")

    def test_a_bill_undone_by_the_operators_word(self, first, third):
        billed = the_stay(first)
        third.is_refused(post(third, SetAside(1, billed.member, billed.link, "")), "none replaces")

    @pytest.mark.parametrize(
        ("name", "value"),
        [("spent", {}), ("first_day", 0), ("revised_in", {"2": (1,)})],
    )
    def test_a_false_carry(self, first, name, value):
        false = first.put(replace(load(first, Carry, first.result.carry), **{name: value}))
        first.with_result(carry=false)
        first.is_refused(false, f"its {name} differ")

    def test_a_carry_in_the_first_format(self, first):
        first.with_result(carry=first.put(Carry()))
        assert "another rulebook's format" in first.audit().findings[0].difference

    @pytest.mark.parametrize(
        ("name", "value"), [("at_posted", 0), ("auction_held", False), ("meters", ())]
    )
    def test_a_false_statement_with_true_payments(self, market, first, name, value):
        statements, ann = first.result.statements, market.address("ann")
        false = first.put(replace(load(first, Statement, statements[ann]), **{name: value}))
        first.with_result(statements={**statements, ann: false})
        first.is_refused(false, f"its {name} is")


class TestTerms:
    def test_a_meter_added_without_its_member(self, market, first):
        added = AddedMeter(market.address("ann"), market.actors["dan"].meter.key, 2**32 - 1)
        first.is_refused(first.with_terms(added_meters=(added,)), "without that member's signature")

    def test_hours_that_another_round_has(self, market, third):
        third.with_state(slots=market.slots)
        site = replace(third.terms.site, slots=market.slots)
        times = {"gate_closes_at": market.slots.start, "readings_due_at": market.slots.end}
        third.is_refused(third.with_terms(site=site, **times), "overlaps that of round 1")

    def test_a_dear_price_for_hours_that_had_begun(self, third):
        late = third.with_terms(fee_micro=1, gate_closes_at=third.terms.site.slots.start + 1)
        third.is_refused(late, "it charges 0.300001", "it pays 0.099999")

    def test_a_schedule_that_came_too_late_is_no_auction(self, market):
        waiting = Forgery(market.directory, 4)
        assert waiting.passes().notes == ()
        waiting.recommit(Kind.SCHEDULE, time=waiting.terms.site.slots.start_of(1) + 1)
        assert waiting.passes().notes == ("it had no auction, and is billed at the posted prices",)


class TestMeterReceipts:
    def signed(self, market, receipt, signer=None):
        return receipt.signed_by(signer or market.key, market.domain)

    @pytest.mark.parametrize(("round", "binds"), [(1, False), (2, True), (3, True), (4, False)])
    def test_a_readings_binds_the_first_round_that_is_paid(self, market, third, round, binds):
        receipt = self.signed(market, ReadingReceipt(round, market.address("cat"), 1, SALT))
        if binds:
            third.is_refused(receipt.hash, "was dropped", receipts=[receipt])
        else:
            third.passes([receipt])

    def test_it_binds_the_first_round_of_all_and_no_deputy(self, market, first):
        dropped = self.signed(market, ReadingReceipt(1, market.address("cat"), 1, SALT))
        replaced = self.signed(market, MandateReceipt(0, market.address("ann"), 1, START))
        first.is_refused(dropped.hash, "was dropped", receipts=[dropped])
        first.with_state(deputy=market.address("dan"))
        first.is_refused(replaced.hash, "that was replaced", receipts=[dropped, replaced])

    def test_one_that_was_honoured_or_forged_blocks_nothing(self, market, first):
        stay = the_stay(first)
        honoured = self.signed(market, ReadingReceipt(1, stay.member, 1, stay.link))
        first.passes([honoured, self.signed(market, replace(honoured, reading=SALT), key("ann"))])

    @pytest.mark.parametrize(
        ("round", "of", "fault"),
        [
            (5, 5, None),
            (1, 1, None),
            (6, 1, "this market has no round 6"),
            (1, 2, "round 1 cannot bill round 2"),
            (1, 0, "round 1 cannot bill round 0"),
        ],
    )
    def test_it_may_name_the_round_to_come(self, market, round, of, fault):
        receipt = self.signed(market, ReadingReceipt(round, market.address("cat"), of, SALT))
        assert receipt_fault(market.ledger, receipt) == fault

    @pytest.mark.parametrize(("held", "rounds"), [(1, [1, 2]), (4, [4, 5])])
    def test_a_former_operators_counts_for_its_round_and_the_next(self, market, held, rounds):
        forgery, cat = Forgery(market.directory, held), market.address("cat")
        forgery.with_state(operators=(key("dan").address,))
        given = (self.signed(market, MandateReceipt(n, cat, 0, 0), key("dan")) for n in range(6))
        assert [r.round for r in given if not receipt_fault(forgery.ledger, r)] == rounds


class TestStandingOrders:
    def receipt(self, market, word, at=START, round=0, operator=None):
        taken = Acknowledgement(round, word.hash, at).signed_by(
            operator or market.key, market.domain
        )
        name = "cancellation" if isinstance(word, StandingCancellation) else "order"
        return StandingReceipt(taken, **{name: word})

    def ending(self, market, name, nonce, signer=None, number=0):
        ending = StandingCancellation(market.address(name), number, nonce)
        return ending.signed_by(key(signer or name), market.domain)

    def is_dropped(self, forgery, receipt):
        forgery.is_refused(forgery.history.book_root, "was dropped", receipts=[receipt])

    def excuse(self, forgery, cancellations=(), replacements=(), endings=()):
        forgery.uncommit(Kind.CANCELLATIONS)
        forgery.commit(Kind.CANCELLATIONS, Cancellations2(4, cancellations, replacements, endings))

    @pytest.fixture
    def waiting(self, market):
        return Forgery(market.directory, 4)

    def test_one_that_came_before_the_gate_is_owed(self, market, waiting):
        gate, word = waiting.terms.gate_closes_at, standing(market, "cat")
        waiting.passes([self.receipt(market, word, gate)])
        self.is_dropped(waiting, self.receipt(market, word, gate - 1))
        self.is_dropped(waiting, self.receipt(market, standing(market, "dan", signer=key("phone"))))

    def test_what_is_not_owed_a_place(self, market, waiting):
        words = (
            standing(market, "cat", valid_until=START + 1),
            standing(market, "cat", price_micro=10**9),
            standing(market, "cat", signer=key("phone")),
            standing(market, "bob", "sell", nonce=0),
            standing(market, "bob", "sell", nonce=1),
            self.ending(market, "cat", 1),
            self.ending(market, "bob", 1),
        )
        waiting.passes([self.receipt(market, word) for word in words])

    def test_one_that_was_ended_and_still_bids(self, market, waiting):
        receipts = [self.receipt(market, self.ending(market, "bob", 2))]
        waiting.is_refused(waiting.history.book_root, "replaced or cancelled", receipts=receipts)

    def test_one_that_bids_other_than_it_says(self, waiting):
        [true] = waiting.history.book
        false = replace(true, bid=replace(true.bid, energy_wh=1))
        waiting.with_history(book=(false,))
        found = waiting.audit().findings[0]
        assert found.record == false.hash
        assert found.difference.startswith("it is not what the standing order")

    def test_only_its_members_later_word_excuses_one(self, market, waiting):
        receipt = self.receipt(market, standing(market, "cat", nonce=1))
        for excuse in (
            {"endings": (self.ending(market, "cat", 2),)},
            {"replacements": (standing(market, "cat", nonce=2, valid_until=START + 1),)},
        ):
            self.excuse(waiting, **excuse)
            waiting.passes([receipt])
        for word in (
            self.ending(market, "cat", 1),
            self.ending(market, "cat", 2, number=1),
            self.ending(market, "cat", 2, signer="dan"),
        ):
            self.excuse(waiting, endings=(word,))
            self.is_dropped(waiting, receipt)

    def test_a_day_off_excuses_one(self, market, waiting):
        receipt = self.receipt(market, standing(market, "cat"))
        off = Cancellation(4, market.address("cat"), 0).signed_by(key("cat"), market.domain)
        self.excuse(waiting, (off,))
        waiting.passes([receipt])
        self.excuse(waiting)
        waiting.market.direct_messages = lambda round: {off.order_id: off}
        waiting.passes([receipt])

    def test_a_receipt_binds_no_successor_and_no_deputy_without_an_auction(self, market, waiting):
        word = standing(market, "cat")
        waiting.market.operator = lambda: key("dan").address
        successors = self.receipt(market, word, operator=key("dan"))
        assert receipt_fault(waiting.ledger, successors) is None
        waiting.passes([successors])
        waiting.with_state(deputy=market.address("dan"))
        self.is_dropped(waiting, self.receipt(market, word))
        waiting.recommit(Kind.SCHEDULE, time=waiting.terms.site.slots.end)
        waiting.passes([self.receipt(market, word)])
        waiting.with_state(deputy=None)
        self.is_dropped(waiting, self.receipt(market, word))

    def test_what_proves_nothing(self, market, waiting):
        word = standing(market, "cat")
        true = self.receipt(market, word, round=4)
        assert receipt_fault(market.ledger, true) is None
        for false, words in (
            (replace(true, order=replace(word, nonce=1)), "another message"),
            (self.receipt(market, word, round=5), "another message"),
            (
                self.receipt(market, standing(market, "cat", signer=key("dan"))),
                "its message is not",
            ),
            (self.receipt(market, word, operator=key("dan")), "the market's operator"),
        ):
            assert words in receipt_fault(market.ledger, false)
            waiting.passes([false])

    def test_a_former_operators_counts_for_its_round_and_the_one_before(self, market, third):
        third.with_state(operators=(key("dan").address,))
        word = standing(market, "cat")
        given = (self.receipt(market, word, round=n, operator=key("dan")) for n in range(5))
        genuine = [each for each in given if not receipt_fault(third.ledger, each)]
        assert [each.acknowledgement.round for each in genuine] == [2, 3]

    def test_a_device_keys_bid_that_was_dropped(self, market, waiting):
        bid = market.signed(4, "dan", "buy", 1, 0.2).signed_by(key("phone"), market.domain)
        taken = Acknowledgement(4, bid.hash, START).signed_by(market.key, market.domain)
        self.is_dropped(waiting, Receipt(taken, bid))


@pytest.mark.parametrize(
    ("script", "words"), [(None, "the round has no feeder"), ("New Nonsense.x", "cannot be solved")]
)
def test_converters_effects_on_a_feeder_that_is_none(first, script, words):
    story = story_of(0)
    measured, terms = story.measured(), story.public.terms
    market = script and replace(terms.flexibility, feeder=first.put(FeederRecord(script)))
    public = replace(story.public, terms=replace(terms, flexibility=market))
    first.commit(Kind.DISPATCH, measured.dispatch)
    [found] = balancing.private_findings(first.ledger, first.history, public, measured)
    assert found.record == first.put(measured.dispatch if script else measured.effects)
    assert words in found.difference
