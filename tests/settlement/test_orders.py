import random
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from eth_account import Account
from eth_account.messages import encode_typed_data

from phaseledger.settlement import consents
from phaseledger.settlement.attestation import Deputation, Voiding
from phaseledger.settlement.bids import Bid, Side, check_deliverable
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.messages import Cancellation, SignedBid
from phaseledger.settlement.meter_keys import Curve, MeterKey
from phaseledger.settlement.orders import StandingCancellation, StandingOrder
from phaseledger.settlement.records import from_plain, to_plain
from phaseledger.settlement.signing import Domain, Key
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import Role

KEY, OSLO, DAY = Key(bytes(31) + b"\1"), "Europe/Oslo", 86_400
ME, OTHER, MEMO = KEY.address, "0x" + "ab" * 20, "0x" + "cd" * 32
METER = MeterKey(
    Curve.SECP256K1, "0x0279be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798"
)


def at(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(OSLO)).timestamp())


MONDAY = at("2026-03-23")
# 13 kWh from 18:00 to 07:00, to be ready on Monday to Friday.
COMMUTE = StandingOrder(
    ME, Side.BUY, 13_000, 200_000, 7400, MONDAY - DAY, MONDAY + 80 * DAY, 1, 0, 31, 1080, 420
)


def stay(order, start, hours=24):
    signed = order.in_round(1, Slots(at(start), 900, 4 * hours), OSLO)
    return signed and (signed.bid.energy_wh, signed.bid.arrival, signed.bid.departure)


def test_a_noon_to_noon_round_holds_the_whole_night():
    assert stay(COMMUTE, "2026-03-23T12") == (13_000, at("2026-03-23T18"), at("2026-03-24T07"))
    assert stay(COMMUTE, "2026-03-27T12") is stay(COMMUTE, "2026-03-28T12") is None


def test_a_round_from_midnight_bids_its_share_of_both_nights_in_the_longer_piece():
    assert stay(COMMUTE, "2026-03-24") == (13_000, at("2026-03-24"), at("2026-03-24T07"))
    assert stay(COMMUTE, "2026-03-27") == (7000, at("2026-03-27"), at("2026-03-27T07"))
    assert stay(COMMUTE, "2026-03-22") == (6000, at("2026-03-22T18"), at("2026-03-23"))


def test_the_hours_follow_the_wall_clock_when_it_changes():
    energy_wh, arrival, departure = stay(replace(COMMUTE, weekdays=127), "2026-03-28T12", 23)
    assert (energy_wh, departure - arrival) == (13_000, 12 * 3600)


def test_nothing_is_bid_outside_the_range():
    short = replace(COMMUTE, valid_until=at("2026-03-24T03"))
    assert stay(short, "2026-03-23T12") == (9000, at("2026-03-23T18"), at("2026-03-24T03"))
    assert stay(short, "2026-03-24T12") is stay(short, "2026-03-19T12") is None


def test_rounds_of_any_length_bid_a_week_of_stays_once_and_each_bid_can_be_delivered():
    draw = random.Random(1)
    for hours in (1, 2, 3, 4, 6, 8):
        arrival = 15 * draw.randrange(96)
        order = replace(COMMUTE, arrival_minute=arrival, departure_minute=(arrival + 600) % 1440)
        slots = [
            Slots(at, 900, 4 * hours) for at in range(MONDAY - DAY, MONDAY + 5 * DAY, hours * 3600)
        ]
        bids = [(signed.bid, each) for each in slots if (signed := order.in_round(1, each, OSLO))]
        assert sum(bid.energy_wh for bid, _ in bids) == 5 * 13_000
        for bid, each in bids:
            check_deliverable(bid, each)
            assert bid.accepts(10**9)


@pytest.mark.parametrize(
    "change",
    [
        {"valid_until": MONDAY + 89 * DAY + 1},
        {"valid_until": MONDAY - DAY},
        {"weekdays": 0},
        {"weekdays": 128},
        {"arrival_minute": 1440},
        {"number": 64},
        {"energy_wh": 0},
        {"min_power_w": 7401},
    ],
)
def test_an_impossible_standing_order_is_refused(change):
    with pytest.raises(InputError):
        replace(COMMUTE, **change)


@pytest.mark.parametrize("suffix", ["/0", "/01", "/64", "/", "x1", "/-1", "/\u0661"])
def test_an_order_has_one_id(suffix):
    with pytest.raises(InputError):
        SignedBid(1, Bid(ME + suffix, Side.BUY, 1, 1, 0, 1, 1), 1)


def test_a_cancellation_of_order_0_is_stored_as_it_always_was():
    assert set(to_plain(Cancellation(1, ME, 2))) == {"round", "member", "nonce", "signature"}
    assert from_plain(Cancellation, to_plain(Cancellation(1, ME, 2, 3))).number == 3


@pytest.mark.parametrize(
    "message",
    [
        COMMUTE,
        SignedBid(3, Bid(f"{ME}/2", Side.SELL, 5, -7, 0, 1, 9), 4),
        Cancellation(3, ME, 4, 2),
        StandingCancellation(ME, 2, 4),
        Voiding(3),
        Deputation(3, OTHER, 1),
        consents.Join(ME, OTHER, None, METER, deadline=9),
        consents.DeviceChange(ME, OTHER, True, 2, deadline=9),
        consents.RecoveryChange(ME, OTHER, 2, deadline=9),
        consents.RoleChange(ME, Role.DSO, True, 2, deadline=9),
        consents.MeterKeyChange(ME, METER, 2, deadline=9),
        consents.Deposit(ME, 5, MEMO, deadline=9),
        consents.Withdrawal(ME, 5, MEMO, OTHER, deadline=9),
    ],
    ids=lambda message: message.struct.name,
)
def test_another_wallet_library_signs_the_typed_data_alike(message):
    domain = Domain(1337, OTHER)
    theirs = Account.sign_message(
        encode_typed_data(full_message=message.typed_data(domain)), KEY.secret
    )
    assert message.signed_by(KEY, domain).signature == "0x" + bytes(theirs.signature).hex()
