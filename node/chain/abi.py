"""Calls, events and errors of the shipped contracts, by their names."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import eth_abi.abi
import rlp
from eth_abi.exceptions import DecodingError, EncodingError

from phaseledger.contracts import Artefact, artefact
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.hashing import from_hex, keccak, to_hex
from phaseledger.settlement.units import Address

Fields = dict[str, Any]


@dataclass(frozen=True)
class _Entry:
    name: str
    inputs: list[Fields]
    outputs: list[Fields]

    @property
    def topic(self) -> bytes:
        return keccak(f"{self.name}({','.join(_types(self.inputs))})".encode())


class Abi:
    """Addresses go in and come out as lower-case hex, and hashes as bytes."""

    def __init__(self, compiled: Artefact) -> None:
        self.compiled = compiled
        entries: dict[str, list[_Entry]] = {}
        for item in compiled.abi:
            entry = _Entry(item.get("name", ""), item["inputs"], item.get("outputs", []))
            entries.setdefault(item["type"], []).append(entry)
        [self._constructor] = entries["constructor"]
        self._functions = {entry.name: entry for entry in entries["function"]}
        self._events = {entry.topic: entry for entry in entries["event"]}
        self._errors = {entry.topic[:4]: entry for entry in entries["error"]}

    def creation(self, *arguments: object) -> bytes:
        return self.compiled.bytecode + _encode(self._constructor, arguments)

    def selector(self, function: str) -> bytes:
        return self._functions[function].topic[:4]

    def encode(self, function: str, *arguments: object) -> bytes:
        return self.selector(function) + _encode(self._functions[function], arguments)

    def arguments(self, function: str, calldata: bytes) -> Fields:
        return _decode(self._functions[function].inputs, calldata[4:])

    def result(self, function: str, output: bytes) -> Any:
        [value] = _decode(self._functions[function].outputs, output).values()
        return value

    def event(self, log: Mapping[str, Any]) -> tuple[str, Fields]:
        topic, *indexed = map(from_hex, log["topics"])
        entry = self._events[topic]
        fields = _decode([item for item in entry.inputs if item["indexed"]], b"".join(indexed))
        rest = [item for item in entry.inputs if not item["indexed"]]
        return entry.name, fields | _decode(rest, from_hex(log["data"]))

    def error(self, data: bytes) -> tuple[str, Fields] | None:
        try:
            entry = self._errors[data[:4]]
            return entry.name, _decode(entry.inputs, data[4:])
        except (KeyError, DecodingError):
            return None


def created_address(sender: Address, nonce: int) -> Address:
    """Where the sender's transaction of this nonce puts a contract."""
    return to_hex(keccak(rlp.encode([from_hex(sender), nonce]))[12:])


def _types(items: list[Fields]) -> list[str]:
    return [
        f"({','.join(_types(item['components']))})" if item["type"] == "tuple" else item["type"]
        for item in items
    ]


def _encode(entry: _Entry, arguments: tuple[object, ...]) -> bytes:
    try:
        return eth_abi.abi.encode(_types(entry.inputs), arguments)
    except EncodingError as error:
        problem = f"a value does not fit the contract's {entry.name or 'constructor'}"
        raise InputError(f"{problem} ({str(error)[:200]})") from None


def _decode(items: list[Fields], data: bytes) -> Fields:
    fields = {}
    for item, value in zip(items, eth_abi.abi.decode(_types(items), data), strict=True):
        if item["type"] == "address":
            value = value.lower()
        elif item["type"] == "address[]":
            value = tuple(address.lower() for address in value)
        fields[item["name"]] = value
    return fields


MARKET = Abi(artefact("Market"))
# Its ERC-20 part serves for any token.
TOKEN = Abi(artefact("TestToken"))
