"""What a member signs so that someone else can send it to contract 2 and pay the gas.

The account's own address or its recovery address signs, and never a device key. A change to the
account carries the account's next nonce, and a transfer a memo that is used once.
"""

from dataclasses import dataclass, field
from typing import ClassVar

from phaseledger.settlement.attestation import MAX_PAYMENT
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.hashing import from_hex, to_hex
from phaseledger.settlement.messages import Signable, check_header
from phaseledger.settlement.meter_keys import Curve, MeterKey
from phaseledger.settlement.signing import UNSIGNED, Message, Signature, Struct, parse_address
from phaseledger.settlement.terms import Role
from phaseledger.settlement.units import Address, Amount, Hash

NOBODY = Address("0x" + "00" * 20)
_CURVE_CODES = {Curve.SECP256K1: "01", Curve.P256: "02"}


@dataclass(frozen=True)
class Consent(Signable):
    """A member's word, which the contract takes until ``deadline``."""

    KIND: ClassVar[str]

    member: Address
    deadline: int = field(kw_only=True, default=0)

    def __post_init__(self) -> None:
        check_header(self.member, deadline=self.deadline, nonce=getattr(self, "nonce", 0))
        for name, value in vars(self).items():
            is_address = name in ("key", "device", "recovery", "to") and value is not None
            if is_address and parse_address(value) != value:
                raise InputError(f"{value} has capitals", "Use lower case.", Place(column=name))

    def _fields(self, **fields: int | str | bool) -> Message:
        return {"member": self.member, **fields, "deadline": self.deadline}


@dataclass(frozen=True)
class Join(Consent):
    """Asks the operator to enrol the account, with a first device key and a recovery address."""

    KIND: ClassVar[str] = "join"
    STRUCT: ClassVar[Struct] = Struct(
        "Join(address member,bytes meterKey,address device,address recovery,uint40 deadline)"
    )

    device: Address | None = None
    recovery: Address | None = None
    meter_key: MeterKey | None = None

    def message(self) -> Message:
        return self._fields(
            meterKey=_packed(self.meter_key),
            device=self.device or NOBODY,
            recovery=self.recovery or NOBODY,
        )


@dataclass(frozen=True)
class DeviceChange(Consent):
    """Adds or revokes a key that signs orders, offers and cancellations for the account."""

    KIND: ClassVar[str] = "device"
    STRUCT: ClassVar[Struct] = Struct(
        "Device(address member,address key,bool allowed,uint32 nonce,uint40 deadline)"
    )

    key: Address
    allowed: bool
    nonce: int = 0

    def message(self) -> Message:
        return self._fields(key=self.key, allowed=self.allowed, nonce=self.nonce)


@dataclass(frozen=True)
class RecoveryChange(Consent):
    """Names a second address that can do all that the account's own can, or none."""

    KIND: ClassVar[str] = "recovery"
    STRUCT: ClassVar[Struct] = Struct(
        "Recovery(address member,address recovery,uint32 nonce,uint40 deadline)"
    )

    recovery: Address | None
    nonce: int = 0

    def message(self) -> Message:
        return self._fields(recovery=self.recovery or NOBODY, nonce=self.nonce)


@dataclass(frozen=True)
class RoleChange(Consent):
    """Accepts or resigns a party's role."""

    KIND: ClassVar[str] = "role"
    STRUCT: ClassVar[Struct] = Struct(
        "Role(address member,uint8 role,bool accepted,uint32 nonce,uint40 deadline)"
    )

    role: Role
    accepted: bool
    nonce: int = 0

    def message(self) -> Message:
        place = list(Role).index(self.role)
        return self._fields(role=place, accepted=self.accepted, nonce=self.nonce)


@dataclass(frozen=True)
class MeterKeyChange(Consent):
    """Accepts the meter key that the operator has proposed."""

    KIND: ClassVar[str] = "meter-key"
    STRUCT: ClassVar[Struct] = Struct(
        "MeterKey(address member,bytes meterKey,uint32 nonce,uint40 deadline)"
    )

    meter_key: MeterKey
    nonce: int = 0

    def message(self) -> Message:
        return self._fields(meterKey=_packed(self.meter_key), nonce=self.nonce)


@dataclass(frozen=True)
class Transfer(Consent):
    """An amount in base units, which moves once for each memo."""

    amount: Amount
    memo: Hash

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.amount <= MAX_PAYMENT:
            raise InputError(
                "the amount is out of range", "Give 0 or more.", Place(column="amount")
            )
        if not _is_hash(self.memo):
            raise InputError("the memo is not 32 bytes", "Give 0x and 64 hex digits in lower case.")


@dataclass(frozen=True)
class Deposit(Transfer):
    """Moves tokens from the member's wallet to its deposit. Only that wallet can sign it.

    ``permit`` is its signature of the token's ERC-2612 permit for this amount and deadline, if the
    vault has no allowance yet.
    """

    KIND: ClassVar[str] = "deposit"
    STRUCT: ClassVar[Struct] = Struct(
        "Deposit(address member,uint96 amount,bytes32 memo,uint40 deadline)"
    )

    permit: Signature = UNSIGNED

    def message(self) -> Message:
        return self._fields(amount=self.amount, memo=self.memo)


@dataclass(frozen=True)
class Withdrawal(Transfer):
    """Asks for money to be paid to ``to``. An amount of zero sends all waiting requests there."""

    KIND: ClassVar[str] = "withdrawal"
    STRUCT: ClassVar[Struct] = Struct(
        "Withdrawal(address member,uint96 amount,address to,bytes32 memo,uint40 deadline)"
    )

    to: Address

    def message(self) -> Message:
        return self._fields(amount=self.amount, to=self.to, memo=self.memo)


CONSENTS: dict[str, type[Consent]] = {
    kind.KIND: kind
    for kind in (
        Join,
        DeviceChange,
        RecoveryChange,
        RoleChange,
        MeterKeyChange,
        Deposit,
        Withdrawal,
    )
}


def _packed(key: MeterKey | None) -> str:
    return "0x" + (_CURVE_CODES[key.curve] + key.point[2:] if key else "00" * 34)


def _is_hash(text: str) -> bool:
    try:
        return len(data := from_hex(text)) == 32 and to_hex(data) == text
    except ValueError:
        return False
