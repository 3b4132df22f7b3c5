"""OCMF records, ``OCMF|payload|signature``: finding them in a file and verifying them.

The XML around them is searched rather than parsed. Real files are not always well formed, and
this way no entity is ever expanded.
"""

import html
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from cryptography.hazmat.primitives import serialization

from phaseledger.node.formats.decoding import read_text
from phaseledger.node.formats.json_text import json_at
from phaseledger.node.formats.limits import MIB
from phaseledger.node.formats.meters.ocmf_signatures import check_signature, decoded
from phaseledger.node.formats.meters.remarks import Remark
from phaseledger.node.formats.meters.source import ReadContext
from phaseledger.settlement.errors import InputError, Place, RefusedError

MAX_OCMF_BYTES = 16 * MIB

_KEY = re.compile(r"<publicKey[^<>]{0,200}>([^<]*)|Public key:\s*([^\n<]*)", re.IGNORECASE)
_VALUE = re.compile(r"(?=<value[\s>])")
_REFERENCE = re.compile(r"&(?:lt|gt|amp|quot|apos|#[0-9]{1,7}|#x[0-9a-fA-F]{1,6});")
_SPACE = re.compile(r"\s*")


@dataclass(frozen=True)
class Record:
    """One signed OCMF record.

    ``text`` is the payload as it was signed.
    """

    origin: int
    text: str
    payload: dict[str, Any]
    signature: dict[str, Any]


def verified_records(run: ReadContext) -> Iterator[Record]:
    """Every record of the files. One that does not verify ends the reading."""
    for path, file_origin in run.files():
        text = read_text(path, run.options.reading.encoding, MAX_OCMF_BYTES)
        in_file, origin = set(_keys(text)), file_origin + 1
        shared_key = in_file.pop() if len(in_file) == 1 else None
        for part in _VALUE.split(text):
            key = run.options.public_key or next(_keys(part), shared_key)
            for record in _records(_unescaped(part), origin, run):
                if _is_ours(record, key, run):
                    yield record
            origin += part.count("\n")


def embedded_records(
    values: Sequence[tuple[int, Mapping[str, Any]]], run: ReadContext
) -> Iterator[Record]:
    """The records in OCPP's signed values, each with its origin."""
    if not values:
        problem = "there is no signed value for --public-key to check"
        raise InputError(problem, "Leave it out.", Place(str(run.paths[0])))
    run.remarks.counts.pop(Remark.SIGNED_VALUE, None)
    # A charger may send its key only once in a transaction.
    sent = next((str(value["publicKey"]) for _, value in values if value.get("publicKey")), None)
    for origin, value in values:
        text = _as_text(str(value.get("signedMeterData")))
        if "OCMF|" not in text:
            raise run.error(
                origin,
                "the meter's values are signed, and not as OCMF",
                "Set the charger to send plain values too, or use the maker's own software.",
            )
        in_message = str(value.get("publicKey") or "") or next(_keys(text), sent)
        key = run.options.public_key or (in_message and _as_text(in_message, "30"))
        for record in _records(_unescaped(text), origin, run):
            if _is_ours(record := replace(record, origin=origin), key, run):
                yield record


def verified_payload(text: str, key_text: str) -> dict[str, Any]:
    """One record, plain or in hex or base64. It raises RefusedError unless this key signed it."""
    text = _unescaped(_as_text(text))
    if (start := text.find("OCMF|")) < 0:
        raise InputError("this is not an OCMF record", "It must begin with OCMF|.")
    record = _record_at(text, start, 0)[0]
    check_signature(record.text, record.signature, key_text)
    return record.payload


def _as_text(text: str, sign: str = "OCMF|") -> str:
    """Text that was wrapped in hex or base64."""
    if sign in text[:2] or "OCMF|" in text:
        return text
    inner = decoded(text).decode(errors="replace")
    return inner if sign in inner and (inner.isascii() or "OCMF|" in inner) else text


def _is_ours(record: Record, key: str | None, run: ReadContext) -> bool:
    """Another meter's record is not checked, since it has another key."""
    names = [
        str(record.payload[field])[:200] for field in ("MS", "GS") if record.payload.get(field)
    ]
    names = [name.encode(errors="replace").decode() for name in names] or [""]
    if run.options.meters and not run.takes(record.origin, *names):
        return False
    try:
        _verify(record, key, run)
    except InputError as error:
        raise run.error(record.origin, error.problem, error.mend) from None
    except RefusedError as error:
        raise RefusedError(f"{run.place(record.origin)}: {error}") from None
    return True


def _unescaped(text: str) -> str:
    is_xml = "<signedData" in text and "<![CDATA[" not in text
    return _REFERENCE.sub(lambda match: html.unescape(match[0]), text) if is_xml else text


def _keys(text: str) -> Iterator[str]:
    return filter(None, ((match[1] or match[2] or "").strip() for match in _KEY.finditer(text)))


def _records(text: str, origin: int, run: ReadContext) -> Iterator[Record]:
    counted = end = 0
    while (start := text.find("OCMF|", end)) >= 0:
        origin, counted = origin + text.count("\n", counted, start), start
        try:
            record, end = _record_at(text, start, origin)
        except InputError as error:
            raise run.error(origin, error.problem, error.mend) from None
        yield record


def _record_at(text: str, start: int, origin: int) -> tuple[Record, int]:
    payload, bar = _section(text, start + len("OCMF"))
    signature, end = _section(text, bar)
    return Record(origin, text[start + len("OCMF|") : bar], payload, signature), end


def _section(text: str, bar: int) -> tuple[dict[str, Any], int]:
    """The JSON object after a bar, and where the next bar would stand."""
    found = json_at(text, _past_space(text, bar + 1)) if text.startswith("|", bar) else None
    if found is None or not isinstance(found[0], dict):
        raise InputError("the record is not OCMF|{payload}|{signature}", "Fetch it again.")
    return found[0], _past_space(text, found[1])


def _past_space(text: str, start: int) -> int:
    space = _SPACE.match(text, start)
    return space.end() if space else start


def _verify(record: Record, key_text: str | None, run: ReadContext) -> None:
    if not key_text:
        raise InputError(
            "the signed OCMF record comes without a public key", "Give it as --public-key."
        )
    key, is_standard = check_signature(record.text, record.signature, key_text)
    run.remark(Remark.SIGNATURE_FORM, record.origin, not is_standard)
    run.remark(Remark.KEY_FROM_FILE, record.origin, run.options.public_key is None)
    if not run.options.meters:
        name = str(record.payload.get("MS") or record.payload.get("GS") or "")[:200]
        run.takes(record.origin, name.encode(errors="replace").decode(), kind="serial number")
    form = serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
    if run.public_key not in (None, der := key.public_bytes(*form).hex()):
        raise InputError(
            "swapped meter: this record has another key than the one before",
            "Give the files of one meter at a time.",
        )
    run.public_key = der
