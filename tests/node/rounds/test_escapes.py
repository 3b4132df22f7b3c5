"""Energy that must not go unbilled, and prices that must not change once it has flowed."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from phaseledger.node.daemons.garage.accounts import NO_MANDATE, Accounts
from phaseledger.node.daemons.garage.roster import Roster
from phaseledger.node.rounds import bay_desk
from phaseledger.node.rounds.inbox import RejectedError
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.node.store.garage import Journal
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.rulebook2.stays import MAX_CAP, Mandate
from tests.node.rounds.test_bays import GARAGE, UNIT, mandate, next_round, part
from tests.support.members import key, second_street, set_device
from tests.support.street import HOUR, street


@pytest.fixture
def market(tmp_path):
    with street(tmp_path / "market", rulebook=2) as made:
        made.close(made.open(simulated=False, garage=GARAGE))
        made.slots = made.ledger.terms(1).site.slots
        yield made
        assert made.audit().findings == ()


def join(market, name):
    actor = market.actors[name] = throwaway_actor(1, name)
    market.market.enrol(market.key, {actor.address: actor.meter.key})
    market.market.fund(market.key, {actor.address: 20 * UNIT}, reference=name)


def test_a_mandate_that_begins_during_a_stay_pays_for_what_it_allowed(market):
    bays, ann, later = market.intake.bays, market.actors["ann"], market.slots.start + HOUR
    mandate(market, "ann", 1)
    market.market.chain.wait_until(later)
    raised = Mandate(ann.address, 10 * UNIT, valid_from=later, nonce=1)
    bays.accept_mandate(raised.signed_by(ann.key, market.domain))
    assert bays.allowance(ann.address, later) == 10 * UNIT
    bays.accept_stay(part(market, 1, "ann", (0, 0), (4, 20_000)))
    assert market.settle(1)["ann"].total == -6 * UNIT


@pytest.mark.parametrize("in_a_bay", [True, False])
def test_a_member_who_joins_during_a_round_pays_for_it_in_the_next(market, in_a_bay):
    join(market, "eve")
    second = next_round(market, 1)
    market.market.chain.wait_until(market.slots.end)
    if in_a_bay:
        mandate(market, "eve", 10)
        market.intake.bays.accept_stay(part(market, 1, "eve", (1, 0), (3, 10_000)))
    else:
        market.intake.accept_reading(market.real_reading(1, "eve", [0, 5000, 5000, 0]))
    assert "eve" not in market.settle(1)
    market.close(second)
    assert market.settle(second)["eve"].total == -3 * UNIT


def test_hours_of_a_void_round_get_no_worse_price_than_it_posted(market):
    market.settle(1)
    cheap = market.open(simulated=False, import_micro=150_000)
    site = market.ledger.terms(cheap).site
    market.market.chain.wait_until(site.slots.start_of(1) + 60)
    market.market.void(market.key, cheap)
    market.market.chain.wait_until(site.slots.end)
    for changes in (
        {"import_price_micro": (150_000, 300_000, 150_000, 150_000)},
        {"import_price_micro": (150_001,) * 4},
    ):
        with pytest.raises(RefusedError, match=r"for past hours, and 0\.15"):
            market.open(simulated=False, site=replace(site, **changes))
    # Its last two slots began when it was void already.
    market.open(
        simulated=False, site=replace(site, import_price_micro=(150_000,) * 2 + (300_000,) * 2)
    )


def test_a_price_that_was_withdrawn_is_no_precedent(market):
    market.settle(1)
    market.market.void(market.key, market.open(simulated=False, import_micro=30_000_000))
    site = market.terms(import_micro=30_000_000).site
    gap = replace(site.slots, start=site.slots.end)
    market.market.chain.wait_until(gap.end)
    with pytest.raises(RefusedError, match=r"for past hours, and 0\.3"):
        market.open(simulated=False, site=replace(site, slots=gap))


class TestDeviceKeys:
    @pytest.fixture
    def market(self, tmp_path):
        """Ann's phone has signed a mandate with no cap."""
        with second_street(tmp_path / "market") as made:
            mandate = Mandate(made.address("ann"), MAX_CAP)
            phone = set_device(made, "ann", "phone")
            made.intake.bays.accept_mandate(mandate.signed_by(phone, made.domain))
            made.slots = made.ledger.terms(made.open(simulated=False, garage=GARAGE)).site.slots
            yield made
            assert made.audit().findings == ()

    def test_revoking_one_leaves_its_stays_to_be_paid_however_late(self, market):
        market.close(1)
        second = next_round(market, 1)
        market.market.chain.wait_until(market.slots.start + 2 * HOUR)
        set_device(market, "ann", "phone", allowed=False)
        market.settle(1)
        market.intake.bays.accept_stay(part(market, 1, "ann", (0, 0), (2, 10_000)))
        market.close(second)
        assert market.settle(second)["ann"].total == -3 * UNIT

    def test_a_revoked_ones_mandate_does_not_hide_the_members_own(self, market):
        set_device(market, "ann", "phone", allowed=False)
        market.close(1)
        market.market.chain.wait_until(market.slots.start + 60)
        mandate(market, "ann", 10, nonce=1)
        market.intake.bays.accept_stay(part(market, 1, "ann", (0, 0), (2, 10_000)))
        assert market.settle(1)["ann"].total == -3 * UNIT

    def test_a_revoked_ones_mandate_charges_no_car(self, market, tmp_path):
        ann, journal = market.address("ann"), Journal(tmp_path / "garage.sqlite")
        roster = Roster({}, journal)
        driver = roster.driver_for(ann)
        plan = SimpleNamespace(document=SimpleNamespace(batteries=(), generators=(), drivers=()))
        accounts = Accounts(plan, roster, journal, market.ledger, market.intake)
        accounts.allow(market.market.chain.now())
        assert roster.why_not(driver.name, ann) is None
        set_device(market, "ann", "phone", allowed=False)
        accounts.allow(market.market.chain.now())
        assert roster.why_not(driver.name, ann) == NO_MANDATE
        journal.close()

    def test_a_stolen_one_cannot_use_up_the_members_mandates(self, market, monkeypatch):
        def steal(nonce):
            signed = Mandate(market.address("ann"), 1, nonce=nonce).signed_by(
                key("phone"), market.domain
            )
            market.intake.bays.accept_mandate(signed)

        with pytest.raises(RejectedError, match="Sign with 1"):
            steal(2**32 - 1)
        monkeypatch.setattr(bay_desk, "MAX_CHANGES", 2)
        steal(1)
        with pytest.raises(RejectedError, match="2 mandates"):
            steal(2)
        market.market.chain.wait_until(market.market.chain.now() + 25 * HOUR)
        assert mandate(market, "ann", 10, nonce=2).nonce == 2
