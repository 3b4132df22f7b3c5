"""Calls, events and errors of the shipped contracts, by their names."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from eth_abi.exceptions import DecodingError
from eth_utils import abi as abi_utils

from phaseledger.contracts import Artefact, artefact
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.hashing import from_hex
from phaseledger.settlement.signing import checksummed
from phaseledger.settlement.units import Address

Fields = dict[str, Any]


class Abi:
    """web3's contract, but addresses go in and come out in lower case. Hashes are bytes."""

    def __init__(self, compiled: Artefact) -> None:
        self.compiled = compiled

    def creation(self, *arguments: object) -> bytes:
        return from_hex(self._contract.constructor(*_checksummed(arguments)).data_in_transaction)

    def selector(self, function: str) -> bytes:
        return abi_utils.function_abi_to_4byte_selector(self._contract.functions[function].abi)

    def encode(self, function: str, *arguments: object) -> bytes:
        from web3.exceptions import MismatchedABI

        try:
            return from_hex(self._contract.encode_abi(function, _checksummed(arguments)))
        except MismatchedABI:
            problem = f"a value does not fit the contract's {function}"
            raise InputError(problem, "Check the times and the amounts.") from None

    def arguments(self, calldata: bytes) -> Fields:
        return dict(_plain(self._contract.decode_function_input(calldata)[1]))

    def result(self, function: str, output: bytes) -> Any:
        types = abi_utils.get_abi_output_types(self._contract.functions[function].abi)
        return _plain(self._contract.w3.codec.decode(types, output)[0])

    def event(self, log: Mapping[str, Any]) -> tuple[str, Fields]:
        decoded = self._events[bytes(log["topics"][0])].process_log(log)
        return decoded["event"], _plain(decoded["args"])

    def error(self, data: bytes) -> tuple[str, Fields] | None:
        """web3 hands a custom error over undecoded."""
        for entry in abi_utils.filter_abi_by_type("error", self._contract.abi):
            if abi_utils.function_abi_to_4byte_selector(entry) == data[:4]:
                types = abi_utils.get_abi_input_types(entry)
                try:
                    values = _plain(self._contract.w3.codec.decode(types, data[4:]))
                except DecodingError:
                    return None
                names = (item["name"] for item in entry["inputs"])
                return entry["name"], dict(zip(names, values, strict=True))
        return None

    @cached_property
    def _contract(self) -> Any:
        # web3 is slow to import, and commands that touch no chain are spared it.
        from web3 import Web3
        from web3.providers import BaseProvider

        offline = Web3(BaseProvider(), middleware=[])
        return offline.eth.contract(abi=self.compiled.abi, bytecode=self.compiled.bytecode)

    @cached_property
    def _events(self) -> dict[bytes, Any]:
        return {from_hex(event.topic): event() for event in self._contract.all_events()}


def created_address(sender: Address, nonce: int) -> Address:
    """Where the sender's transaction of this nonce puts a contract."""
    from web3.utils.address import get_create_address

    typed: Any = sender, nonce
    return Address(get_create_address(*typed).lower())


def _checksummed(value: Any) -> Any:
    """Every string in these contracts' calls and events is an address."""
    if isinstance(value, list | tuple):
        return [_checksummed(item) for item in value]
    return checksummed(value) if isinstance(value, str) else value


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _plain(field) for name, field in value.items()}
    if isinstance(value, list | tuple):
        return tuple(_plain(item) for item in value)
    if isinstance(value, bytes):
        return bytes(value)
    return value.lower() if isinstance(value, str) else value


MARKET = Abi(artefact("Market"))
# Its ERC-20 part serves for any token.
TOKEN = Abi(artefact("TestToken"))
