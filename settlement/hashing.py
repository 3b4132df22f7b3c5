"""Keccak-256, and hashes as text."""

from eth_hash.auto import keccak

from phaseledger.settlement.units import Address, Hash

__all__ = ["ZERO_HASH", "from_hex", "hash_of", "keccak", "to_address", "to_hash", "to_hex"]

ZERO_HASH = Hash("0x" + "00" * 32)


def to_hex(data: bytes) -> str:
    return "0x" + bytes(data).hex()


def to_hash(data: bytes) -> Hash:
    return Hash(to_hex(data))


def to_address(data: bytes) -> Address:
    return Address(to_hex(data))


def from_hex(text: str) -> bytes:
    return bytes.fromhex(text.removeprefix("0x"))


def hash_of(data: bytes) -> Hash:
    return to_hash(keccak(data))
