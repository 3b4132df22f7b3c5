"""The calls that carry a member's consent to contract 2, unless it has had its effect."""

from phaseledger.node.chain import packing
from phaseledger.node.chain.calls import Call
from phaseledger.node.chain.market import memo_of
from phaseledger.node.chain.replay import Replay
from phaseledger.node.chain.state import Step
from phaseledger.node.chain.v2 import parts
from phaseledger.settlement.consents import (
    NOBODY,
    Consent,
    Deposit,
    DeviceChange,
    Join,
    MeterKeyChange,
    RecoveryChange,
    RoleChange,
    Transfer,
    Withdrawal,
)
from phaseledger.settlement.hashing import from_hex, to_hash
from phaseledger.settlement.terms import Role
from phaseledger.settlement.units import Address


def deposit_of(member: Address, amount: int, reference: str) -> Deposit:
    """One that is made once for each amount and reference, whoever sends it."""
    return Deposit(member, amount, to_hash(memo_of(Step.DEPOSIT, reference, [[member, amount]])))


def withdrawal_of(member: Address, amount: int, to: Address, reference: str) -> Withdrawal:
    """A request that is made once for each amount, recipient and reference."""
    return Withdrawal(member, amount, to_hash(memo_of(Step.WITHDRAW, reference, [amount, to])), to)


def is_done(replay: Replay, consent: Consent) -> bool:
    member = consent.member
    if (membership := replay.memberships.get(member)) is None:
        return False
    match consent:
        case Join():
            # If the account was enrolled otherwise, the contract says so.
            return consent.device in (None, *membership.devices) and (
                consent.recovery in (None, membership.recovery)
                and consent.meter_key in (None, replay.members(None)[member])
            )
        case DeviceChange():
            device = membership.devices.get(consent.key)
            return device is not None and (device.revoked_at is None) == consent.allowed
        case RecoveryChange():
            return membership.recovery == consent.recovery
        case RoleChange():
            return ((member, consent.role) in replay.roles) == consent.accepted
        case MeterKeyChange():
            return replay.members(None)[member] == consent.meter_key
    assert isinstance(consent, Transfer)
    return (member, from_hex(consent.memo)) in replay.used_memos


def call_of(market: Address, consent: Consent) -> Call:
    """A consent needs no signature in a call that its member or the recovery address sends."""
    step, function, *arguments = _arguments(consent)
    signed = consent.deadline, from_hex(consent.signature)
    return parts.call(market, Step(str(step)), str(function), *arguments, signed)


def _arguments(consent: Consent) -> tuple[object, ...]:
    member = consent.member
    match consent:
        case Join():
            entry = packing.pack_member(member, consent.meter_key)
            return Step.ENROL, "join", entry, consent.device or NOBODY, consent.recovery or NOBODY
        case DeviceChange():
            return Step.KEYS, "setDevice", member, consent.key, consent.allowed
        case RecoveryChange():
            return Step.KEYS, "setRecovery", member, consent.recovery or NOBODY
        case RoleChange():
            return Step.ROLES, "setRole", member, list(Role).index(consent.role), consent.accepted
        case MeterKeyChange():
            return Step.ENROL, "acceptMeterKey", packing.pack_member(member, consent.meter_key)
        case Deposit():
            return Step.DEPOSIT, "depositFor", member, consent.amount, from_hex(consent.memo)
    assert isinstance(consent, Withdrawal)
    return Step.WITHDRAW, "withdraw", member, consent.amount, consent.to, from_hex(consent.memo)
