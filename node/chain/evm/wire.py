"""Ethereum's JSON-RPC wire format, which wallets need and eth-tester does not speak."""

import re
from functools import cache
from typing import Any

from phaseledger.node.chain.base import RpcError
from phaseledger.settlement.hashing import to_hex

Json = dict[str, Any]
INVALID_PARAMS = -32602
_RENAMED = {"coinbase": "miner"}


def parse_data(text: object, size: int | None = None) -> bytes:
    if isinstance(text, str) and re.fullmatch("0x[0-9a-fA-F]*", text) and len(text) % 2 == 0:
        data = bytes.fromhex(text[2:])
        if size in (None, len(data)):
            return data
    raise RpcError(f"invalid params: expected {size or 'whole'} bytes in hex", INVALID_PARAMS)


def parse_quantity(text: object) -> int:
    if isinstance(text, str) and re.fullmatch("0x[0-9a-fA-F]{1,64}", text):
        return int(text, 16)
    raise RpcError("invalid params: expected a number in hex", INVALID_PARAMS)


def to_wire(value: Any) -> Any:
    """What eth-tester's backend returns, with names in camel case and values in hex."""
    if isinstance(value, dict):
        return {_name(name): to_wire(field) for name, field in _mended(value).items()}
    if isinstance(value, list | tuple):
        return [to_wire(item) for item in value]
    if isinstance(value, bytes):
        return to_hex(value)
    return hex(value) if type(value) is int else value


@cache
def _name(name: str) -> str:
    return _RENAMED.get(name) or re.sub("_(.)", lambda found: found[1].upper(), name)


def _mended(serialized: Json) -> Json:
    """The fields whose form differs by more than that."""
    fields = dict(serialized)
    if "logs_bloom" in fields:
        fields["logs_bloom"] = fields["logs_bloom"].to_bytes(256)
    if "to" in fields:
        fields["to"] = fields["to"] or None
    if "access_list" in fields:
        fields["access_list"] = [
            {"address": address, "storage_keys": [key.to_bytes(32) for key in keys]}
            for address, keys in fields["access_list"]
        ]
    if "topics" in fields:
        del fields["type"]
        fields["removed"] = False
    elif "status" in fields:
        del fields["state_root"]
    elif "data" in fields:
        fields["input"] = fields.pop("data")
    return fields
