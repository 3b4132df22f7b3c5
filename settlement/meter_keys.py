"""Meters' keys: ECDSA with SHA-256 on secp256k1 or P-256, the curves of secure elements."""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, TypeVar

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from phaseledger.settlement.errors import InputError
from phaseledger.settlement.hashing import from_hex, to_hex
from phaseledger.settlement.records import Record, canonical_json, to_plain
from phaseledger.settlement.signing import Domain

R = TypeVar("R", bound=Record)


class Curve(StrEnum):
    """The elliptic curve of a meter's key."""

    SECP256K1 = "secp256k1"
    P256 = "p256"


_CURVES = {Curve.SECP256K1: ec.SECP256K1(), Curve.P256: ec.SECP256R1()}


@dataclass(frozen=True)
class MeterKey:
    """A meter's public key: a compressed point of 33 bytes, in hex."""

    curve: Curve
    point: str

    @classmethod
    def parse(cls, text: str) -> "MeterKey":
        """Read ``CURVE:POINT``, the point compressed or not."""
        curve, _, point = text.partition(":")
        try:
            return _public(Curve(curve), cls(Curve(curve), point)._load())
        except ValueError:
            raise InputError(
                f"{text[:80]!r} is not a meter key",
                "Write secp256k1:POINT or p256:POINT, with a point of that curve in hex.",
            ) from None

    def __str__(self) -> str:
        return f"{self.curve}:{self.point}"

    def has_signed(self, record: Record, domain: Domain) -> bool:
        """Whether the record's ``signature`` field is this meter's, for this market."""
        try:
            signature, payload = _split(record, domain)
            self._load().verify(from_hex(signature), payload, ec.ECDSA(hashes.SHA256()))
        except (InvalidSignature, ValueError):
            return False
        return True

    def _load(self) -> ec.EllipticCurvePublicKey:
        return ec.EllipticCurvePublicKey.from_encoded_point(
            _CURVES[self.curve], from_hex(self.point)
        )


class MeterSigner:
    """A meter's private key. It signs deterministically (RFC 6979)."""

    def __init__(self, curve: Curve, secret: bytes) -> None:
        self._key = ec.derive_private_key(int.from_bytes(secret), _CURVES[curve])
        self.key = _public(curve, self._key.public_key())

    def sign(self, record: R, domain: Domain) -> R:
        """The record with its ``signature`` field set: DER, in hex."""
        algorithm = ec.ECDSA(hashes.SHA256(), deterministic_signing=True)
        signature = to_hex(self._key.sign(_split(record, domain)[1], algorithm))
        unsigned: Any = record
        signed: R = replace(unsigned, signature=signature)
        return signed


def _split(record: Record, domain: Domain) -> tuple[str, bytes]:
    """A record's signature, and the bytes that it covers: all else, bound to kind and market."""
    fields = to_plain(record)
    signature = fields.pop("signature")
    return signature, canonical_json([record.KIND, domain.chain_id, domain.market, fields])


def _public(curve: Curve, key: ec.EllipticCurvePublicKey) -> MeterKey:
    point = key.public_bytes(
        serialization.Encoding.X962, serialization.PublicFormat.CompressedPoint
    )
    return MeterKey(curve, to_hex(point))
