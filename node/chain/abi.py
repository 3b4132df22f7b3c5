"""Calls, events and errors of the shipped contracts, by their names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import eth_abi.abi
import rlp
from eth_abi.exceptions import DecodingError, EncodingError
from eth_utils.abi import collapse_if_tuple

from phaseledger.contracts import Artefact, artefact
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.hashing import from_hex, keccak, to_address
from phaseledger.settlement.units import Address

Fields = dict[str, Any]
_Parameters = Sequence[Any]


@dataclass(frozen=True)
class _Entry:
    name: str
    inputs: _Parameters
    outputs: _Parameters

    @cached_property
    def hash(self) -> bytes:
        return keccak(f"{self.name}({','.join(_types(self.inputs))})".encode())


class Abi:
    """One contract's interface. Addresses are in lower case, hashes are bytes, arrays tuples.

    A struct goes in as a tuple, and comes out of events and calldata as a dict. Names are not
    overloaded.
    """

    def __init__(self, compiled: Artefact) -> None:
        self.compiled = compiled

    def creation(self, *arguments: object) -> bytes:
        inputs = next((entry.inputs for entry in self._entries("constructor")), ())
        return self.compiled.bytecode + _encoded("constructor", inputs, arguments)

    def has(self, function: str) -> bool:
        return function in self._functions

    def selector(self, function: str) -> bytes:
        return self._functions[function].hash[:4]

    def encode(self, function: str, *arguments: object) -> bytes:
        entry = self._functions[function]
        return entry.hash[:4] + _encoded(function, entry.inputs, arguments)

    def arguments(self, calldata: bytes) -> Fields:
        """Whatever follows the call's own data is ignored."""
        [entry] = (each for each in self._functions.values() if each.hash[:4] == calldata[:4])
        return _decoded(entry.inputs, calldata[4:])

    def result(self, function: str, output: bytes) -> Any:
        """The first of the values that it returns."""
        return eth_abi.abi.decode(_types(self._functions[function].outputs), output)[0]

    def event(self, topics: Sequence[bytes], data: bytes) -> tuple[str, Fields]:
        entry = self._events[topics[0]]
        indexed = [each for each in entry.inputs if each["indexed"]]
        others = [each for each in entry.inputs if not each["indexed"]]
        return entry.name, _decoded(indexed, b"".join(topics[1:])) | _decoded(others, data)

    def error(self, data: bytes) -> tuple[str, Fields] | None:
        if (entry := self._errors.get(data[:4])) is None:
            return None
        try:
            return entry.name, _decoded(entry.inputs, data[4:])
        except DecodingError:
            return None

    @cached_property
    def _functions(self) -> Mapping[str, _Entry]:
        return {entry.name: entry for entry in self._entries("function")}

    @cached_property
    def _events(self) -> Mapping[bytes, _Entry]:
        return {entry.hash: entry for entry in self._entries("event")}

    @cached_property
    def _errors(self) -> Mapping[bytes, _Entry]:
        return {entry.hash[:4]: entry for entry in self._entries("error")}

    def _entries(self, kind: str) -> list[_Entry]:
        return [
            _Entry(entry.get("name", ""), entry["inputs"], entry.get("outputs", ()))
            for entry in self.compiled.abi
            if entry["type"] == kind
        ]


def created_address(sender: Address, nonce: int) -> Address:
    """Where the sender's transaction of this nonce puts a contract."""
    return to_address(keccak(rlp.encode([from_hex(sender), nonce]))[-20:])


def _types(parameters: _Parameters) -> list[str]:
    return [collapse_if_tuple(parameter) for parameter in parameters]


def _encoded(function: str, inputs: _Parameters, arguments: Sequence[object]) -> bytes:
    try:
        return eth_abi.abi.encode(_types(inputs), arguments)
    except EncodingError:
        problem = f"a value does not fit the contract's {function}"
        raise InputError(problem, "Check the times and the amounts.") from None


def _decoded(parameters: _Parameters, data: bytes) -> Fields:
    return _named(parameters, eth_abi.abi.decode(_types(parameters), data))


def _named(parameters: _Parameters, values: Sequence[Any]) -> Fields:
    fields: Fields = {}
    for parameter, value in zip(parameters, values, strict=True):
        name = parameter["name"]
        if parameter["type"] == "tuple":
            fields[name] = _named(parameter["components"], value)
        elif parameter["type"].startswith("tuple["):
            fields[name] = tuple(_named(parameter["components"], item) for item in value)
        else:
            fields[name] = value
    return fields


MARKET = Abi(artefact("Market"))
# Its ERC-20 part serves for any token.
TOKEN = Abi(artefact("TestToken"))
PERMIT_TOKEN = Abi(artefact("PermitToken"))
