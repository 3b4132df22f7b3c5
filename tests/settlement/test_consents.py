"""The bounds of what a member signs for contract 2, and the fields that it comes to."""

import pytest

from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.settlement.attestation import MAX_PAYMENT
from phaseledger.settlement.consents import (
    NOBODY,
    Deposit,
    DeviceChange,
    Join,
    MeterKeyChange,
    RecoveryChange,
    RoleChange,
    Withdrawal,
)
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.meter_keys import Curve
from phaseledger.settlement.terms import Role

ANN, KEY, MEMO = "0x" + "aa" * 20, "0x" + "bb" * 20, "0x" + "cc" * 32
METER = throwaway_actor(1, "ann").meter.key
PACKED = ("0x02" if METER.curve is Curve.P256 else "0x01") + METER.point[2:]


@pytest.mark.parametrize(
    ("consent", "fields"),
    [
        (Join(ANN), {"meterKey": "0x" + "00" * 34, "device": NOBODY, "recovery": NOBODY}),
        (Join(ANN, KEY, ANN, METER), {"meterKey": PACKED, "device": KEY, "recovery": ANN}),
        (DeviceChange(ANN, KEY, True), {"key": KEY, "allowed": True, "nonce": 0}),
        (RecoveryChange(ANN, None), {"recovery": "0x" + "0" * 40, "nonce": 0}),
        (RecoveryChange(ANN, KEY, 3), {"recovery": KEY, "nonce": 3}),
        (RoleChange(ANN, Role.DSO, False), {"role": 2, "accepted": False, "nonce": 0}),
        (MeterKeyChange(ANN, METER), {"meterKey": PACKED, "nonce": 0}),
        (Deposit(ANN, MAX_PAYMENT, MEMO), {"amount": MAX_PAYMENT, "memo": MEMO}),
        (Withdrawal(ANN, 0, MEMO, KEY), {"amount": 0, "to": KEY, "memo": MEMO}),
    ],
)
def test_what_is_signed(consent, fields):
    assert consent.message() == {"member": ANN, **fields, "deadline": 0}


@pytest.mark.parametrize(
    "make",
    [
        lambda: Join(ANN, deadline=-1),
        lambda: Join(ANN, "0x" + "BB" * 20),
        lambda: DeviceChange(ANN, KEY, True, 2**32),
        lambda: Withdrawal(ANN, 1, MEMO, "0x" + "BB" * 20),
        lambda: Deposit(ANN, -1, MEMO),
        lambda: Deposit(ANN, MAX_PAYMENT + 1, MEMO),
        lambda: Deposit(ANN, 1, MEMO[:-2]),
        lambda: Deposit(ANN, 1, "0x" + "CC" * 32),
        lambda: Deposit(ANN, 1, "rent"),
    ],
)
def test_what_the_contract_cannot_take_is_refused(make):
    with pytest.raises(InputError):
        make()
