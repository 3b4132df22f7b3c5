import pytest

from phaseledger.node.chain import Appointment, packing
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.settlement.attestation import Panel
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.terms import Role
from tests.node.chain.markets import DAY, key_of

CRONY = key_of("crony")
CRONIES = Panel.of([CRONY.address], 1)


def endorsements(world, panel, signers):
    number = world.market.next_panel_number()
    return [panel.endorse(key, number, world.market.domain) for key in signers]


def test_a_new_operator_takes_over_a_running_round(world):
    old, world.operator = world.operator, world.stranger
    terms = world.terms()
    world.market.open_round(old, terms)
    with pytest.raises(RefusedError, match="not the market's owner"):
        world.market.rotate_operator(world.stranger, world.stranger.address)
    world.market.rotate_operator(old, world.operator.address)
    world.close_gate()
    with pytest.raises(RefusedError, match="not the market's operator"):
        world.market.enrol(old, {CRONY.address: None})
    assert world.post(world.book())
    assert world.market.round(1).operators == (old.address, world.operator.address)


def test_ownership_moves_in_two_steps(world):
    market = world.market
    market.offer_ownership(world.operator, world.stranger.address)
    assert market.owner() == world.operator.address
    with pytest.raises(RefusedError, match="named successor"):
        market.accept_ownership(world.members[0])
    market.accept_ownership(world.stranger)
    assert (market.owner(), market.operator()) == (world.stranger.address, world.operator.address)
    assert market.offer_ownership(world.operator, world.stranger.address) == ()


def test_endorsed_auditors_sit_at_once_but_not_on_an_open_round(world):
    world.cleared_round()
    consent = endorsements(world, CRONIES, world.auditors[1:])
    world.market.rotate_auditors(world.operator, CRONIES, consent)
    assert world.market.rotate_auditors(world.operator, CRONIES, consent) == ()
    world.cleared_round()
    assert [world.market.round(round).panel for round in (1, 2)] == [world.panel, CRONIES]
    world.pay(world.outcome())
    second = world.outcome(round=2)
    assert world.market.pay(world.operator, second, world.attest(second, [CRONY]))


def test_an_owner_cannot_seat_its_own_auditors_before_members_can_leave(world):
    market, member = world.market, world.members[0]
    own = bytes.fromhex(endorsements(world, CRONIES, [CRONY])[0][2:])
    with pytest.raises(RefusedError, match="quorum is 2"):
        world.send(world.operator, world.call("appointPanel", CRONIES.auditors, 1, own))
    market.rotate_auditors(world.operator, Panel.of([world.operator.address], 1))
    world.chain.wait_until(world.chain.now() + 6 * DAY)
    market.rotate_auditors(world.operator, CRONIES)
    sits_from = world.chain.now() + 7 * DAY
    assert market.announced_panel() == Appointment(CRONIES, sits_from)

    world.chain.wait_until(sits_from - 1)
    assert market.panel() == market.round(world.open()).panel == world.panel
    market.withdraw(member, market.account(member.address).free, reference="distrust")
    world.chain.wait_until(sits_from)
    assert market.panel() == market.round(world.open()).panel == CRONIES
    assert market.funds(2)[member.address] == 0


def test_a_meter_key_changed_during_a_round_counts_from_the_next(world):
    market, actor = world.market, world.actors[0]
    spare, newcomer, late = (throwaway_actor(0, name) for name in ("spare", "newcomer", "late"))

    def change(member, key):
        market.propose_meter_key(world.operator, member.address, key)
        market.accept_meter_key(member.key, key)

    world.open()
    change(actor, spare.meter.key)
    market.enrol(world.operator, {newcomer.address: newcomer.meter.key, late.address: None})
    world.close_gate()
    change(late, late.meter.key)
    change(newcomer, spare.meter.key)
    world.open()
    keys = [[market.members(n)[who.address] for who in (actor, newcomer, late)] for n in (1, 2)]
    assert keys[0] == [actor.meter.key, newcomer.meter.key, None]
    assert keys[1] == [spare.meter.key, spare.meter.key, late.meter.key]


@pytest.mark.parametrize("first_key", [False, True])
def test_the_operator_alone_cannot_give_a_member_a_meter_key(world, first_key):
    market, member, fake = world.market, world.actors[0], throwaway_actor(0, "fake").meter.key
    if first_key:
        market.enrol(world.operator, {(member := throwaway_actor(0, "bare")).address: None})
    before, entry = market.members()[member.address], packing.pack_member(member.address, fake)
    with pytest.raises(RefusedError, match="has to accept it"):
        market.enrol(world.operator, {member.address: fake})
    with pytest.raises(RefusedError, match="enrolled already"):
        world.send(world.operator, world.call("enrol", entry))
    market.propose_meter_key(world.operator, member.address, fake)
    with pytest.raises(RefusedError, match="not proposed"):
        world.send(world.operator, world.call("acceptMeterKey", entry))
    assert market.members(world.open())[member.address] == before
    assert market.proposed_meter_key(member.address) == fake


def test_a_member_accepts_only_the_key_that_stands_proposed_and_only_once(world):
    market, member = world.market, world.members[0]
    true, fake = (throwaway_actor(0, name).meter.key for name in ("true", "fake"))
    with pytest.raises(RefusedError, match="not the market's operator"):
        market.propose_meter_key(member, member.address, true)
    with pytest.raises(RefusedError, match="not a member"):
        market.propose_meter_key(world.operator, CRONY.address, true)
    for key in (true, fake):
        market.propose_meter_key(world.operator, member.address, key)
    with pytest.raises(RefusedError, match="not proposed"):
        market.accept_meter_key(member, true)
    market.propose_meter_key(world.operator, member.address, true)
    market.accept_meter_key(member, true)
    assert market.members()[member.address] == true
    assert market.proposed_meter_key(member.address) is None
    with pytest.raises(RefusedError, match="not proposed"):
        world.send(member, world.call("acceptMeterKey", packing.pack_member(member.address, true)))


def test_a_role_counts_in_the_rounds_opened_while_it_was_accepted(world):
    market, member = world.market, world.members[0]
    with pytest.raises(RefusedError, match="not a member"):
        market.set_role(world.stranger, Role.GRID, True)
    for accepted in (True, False, True):
        world.open()
        market.set_role(member, Role.GRID, accepted)
    held = {(member.address, Role.GRID)}
    assert [market.round(round).roles for round in (1, 2, 3)] == [set(), held, set()]
    assert market.roles() == held


@pytest.mark.parametrize(("names", "quorum"), [("ab", 0), ("ab", 3), ("aa", 1), ("", 1)])
def test_an_impossible_panel_is_refused_by_the_rulebook_and_by_the_contract(world, names, quorum):
    auditors = sorted(key_of(name).address for name in names)
    with pytest.raises(InputError):
        Panel.of(auditors, quorum)
    with pytest.raises(RefusedError, match=r"impossible|twice"):
        world.market.rotate_auditors(world.operator, Panel(tuple(auditors), quorum))
