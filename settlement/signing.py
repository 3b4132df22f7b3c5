"""Account keys and EIP-712 signatures."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NewType

import coincurve

from phaseledger.settlement.errors import InputError
from phaseledger.settlement.hashing import from_hex, keccak, to_address, to_hash, to_hex
from phaseledger.settlement.units import Address, Hash

Signature = NewType("Signature", str)  # 0x and r, s, v in 65 bytes
UNSIGNED = Signature("0x")
Message = Mapping[str, int | str | bool]

CURVE_ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141


class Key:
    """An account's private key. Its text form shows the address alone."""

    def __init__(self, secret: bytes) -> None:
        self._key = coincurve.PrivateKey(secret)
        self.address: Address = _address_of(self._key.public_key)

    def __repr__(self) -> str:
        return f"Key({self.address})"

    @property
    def secret(self) -> bytes:
        return self._key.secret

    def sign(self, digest: bytes) -> Signature:
        raw = self._key.sign_recoverable(digest, hasher=None)
        return Signature(to_hex(raw[:64] + bytes([raw[64] + 27])))


def recover(digest: bytes, signature: Signature) -> Address | None:
    """The signer, by the contract's rule: no high s, and v as 0, 1, 27 or 28. Otherwise None."""
    try:
        raw = from_hex(signature)
        if len(raw) != 65 or raw[64] not in (0, 1, 27, 28):
            return None
        if int.from_bytes(raw[32:64]) > CURVE_ORDER // 2:
            return None
        compact = raw[:64] + bytes([raw[64] % 27])
        return _address_of(
            coincurve.PublicKey.from_signature_and_message(compact, digest, hasher=None)
        )
    except ValueError:
        return None


def parse_address(text: str) -> Address:
    """An address in its stored, lower-case form. Mixed case must pass the EIP-55 checksum."""
    if not re.fullmatch("0x[0-9a-fA-F]{40}", text):
        raise InputError(f"{text[:60]!r} is not an address", "Give 0x and 40 hex digits.")
    if text[2:] not in (text[2:].lower(), text[2:].upper()) and text != checksummed(text):
        raise InputError(f"the address {text} fails its checksum", "Copy it again.")
    return Address(text.lower())


def checksummed(address: str) -> str:
    digits = address[2:].lower()
    marks = keccak(digits.encode()).hex()
    return "0x" + "".join(d.upper() if m >= "8" else d for d, m in zip(digits, marks, strict=False))


@dataclass(frozen=True)
class Struct:
    """A flat EIP-712 type, given by its encoding: ``Name(type field,...)``.

    Hashing it directly is several times faster than a general encoder, which matters on a book.
    """

    encoding: str

    @cached_property
    def name(self) -> str:
        return self.encoding.partition("(")[0]

    @cached_property
    def fields(self) -> list[list[str]]:
        return [field.split() for field in self.encoding.partition("(")[2][:-1].split(",")]

    @cached_property
    def type_hash(self) -> bytes:
        return keccak(self.encoding.encode())

    def hash(self, message: Message) -> Hash:
        words = [_word(kind, message[name]) for kind, name in self.fields]
        return to_hash(keccak(self.type_hash + b"".join(words)))

    def schema(self) -> list[dict[str, str]]:
        return [{"name": name, "type": kind} for kind, name in self.fields]


DOMAIN = Struct(
    "EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)"
)


@dataclass(frozen=True)
class Domain:
    """One market on one chain. A signature made for it is worthless anywhere else."""

    chain_id: int
    market: Address

    def digest(self, struct_hash: Hash) -> bytes:
        return keccak(b"\x19\x01" + _separator(self) + from_hex(struct_hash))

    def message(self) -> Message:
        return {
            "name": "Phaseledger",
            "version": "1",
            "chainId": self.chain_id,
            "verifyingContract": self.market,
        }

    def typed_data(self, struct: Struct, message: Message) -> dict[str, Any]:
        """The argument of a wallet's ``eth_signTypedData_v4``."""
        return {
            "types": {DOMAIN.name: DOMAIN.schema(), struct.name: struct.schema()},
            "primaryType": struct.name,
            "domain": dict(self.message()),
            "message": exact_in_json(message),
        }


def exact_in_json(message: Message) -> dict[str, int | str | bool]:
    """JavaScript would round a large number, so it goes as a decimal string, which wallets take."""
    return {
        name: str(value) if isinstance(value, int) and abs(value) >= 2**53 else value
        for name, value in message.items()
    }


@cache
def _separator(domain: Domain) -> bytes:
    return from_hex(DOMAIN.hash(domain.message()))


def _word(kind: str, value: int | str | bool) -> bytes:
    if not isinstance(value, str):
        return value.to_bytes(32, signed=kind.startswith("int"))
    if kind == "string":
        return keccak(value.encode())
    if kind == "bytes":
        return keccak(from_hex(value))
    return from_hex(value).rjust(32, b"\0")


def _address_of(public_key: coincurve.PublicKey) -> Address:
    return to_address(keccak(public_key.format(compressed=False)[1:])[-20:])
