"""OCMF records, ``OCMF|payload|signature``: finding them in a file and verifying them.

The XML around them is searched rather than parsed. Real files are not always well formed, and
this way no entity is ever expanded.
"""

import base64
import html
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature

from phaseledger.node.formats.decoding import read_text
from phaseledger.node.formats.json_text import json_at
from phaseledger.node.formats.limits import MIB
from phaseledger.node.formats.meters.remarks import Remark
from phaseledger.node.formats.meters.source import ReadContext
from phaseledger.settlement.errors import InputError, RefusedError

MAX_OCMF_BYTES = 16 * MIB

_CURVES: dict[str, ec.EllipticCurve] = {
    "secp192r1": ec.SECP192R1(),
    "secp256k1": ec.SECP256K1(),
    "secp256r1": ec.SECP256R1(),
    "secp384r1": ec.SECP384R1(),
    "brainpool256r1": ec.BrainpoolP256R1(),
    "brainpool384r1": ec.BrainpoolP384R1(),
}
_ALGORITHM = re.compile(r"ECDSA-(\w{1,20})-SHA256")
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
                try:
                    _verify(record, key, run)
                except InputError as error:
                    raise run.error(record.origin, error.problem, error.mend) from None
                yield record
            origin += part.count("\n")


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
            payload, bar = _section(text, start + len("OCMF"))
            signature, end = _section(text, bar)
        except InputError as error:
            raise run.error(origin, error.problem, error.mend) from None
        yield Record(origin, text[start + len("OCMF|") : bar], payload, signature)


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
    if key_text is None:
        raise InputError("the record comes without a public key", "Give it as --public-key.")
    curve = _named_curve(record.signature)
    key = _load_key(key_text, curve or ec.SECP256R1())
    place = run.place(record.origin)
    if curve is not None and curve.name != key.curve.name:
        raise RefusedError(
            f"{place}: bad signature: it is on {curve.name}, and the key is on {key.curve.name}."
        )
    signature = _decoded(str(record.signature.get("SD")), record.signature.get("SE") == "base64")
    # A file may have had its line ends changed since the meter signed.
    texts = (record.text, record.text.replace("\n", "\r\n"))
    forms = [der for der in _der_forms(signature) if any(_holds(key, der, t) for t in texts)]
    if not forms:
        raise RefusedError(f"{place}: bad signature: this key did not sign this payload.")
    run.remark(Remark.SIGNATURE_FORM, record.origin, signature not in forms)
    run.remark(Remark.KEY_FROM_FILE, record.origin, run.options.public_key is None)
    form = serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
    if run.public_key not in (None, der := key.public_bytes(*form).hex()):
        raise InputError(
            "swapped meter: this record has another key than the one before",
            "Give the files of one meter at a time.",
        )
    run.public_key = der


def _named_curve(signature: dict[str, Any]) -> ec.EllipticCurve | None:
    if "SA" not in signature:
        return None
    name = str(signature["SA"])
    if not (match := _ALGORITHM.fullmatch(name)):
        raise InputError(f"the signature algorithm {name[:60]!r} is not known to OCMF")
    if match[1] not in _CURVES:
        raise _lacking(f"the curve {match[1]}")
    return _CURVES[match[1]]


def _load_key(text: str, curve: ec.EllipticCurve) -> ec.EllipticCurvePublicKey:
    """A key as DER, or as a point of ``curve`` with or without its first byte."""
    data = _decoded(re.sub("-----[A-Z ]{1,30}-----", "", text))
    try:
        with suppress(ValueError):
            if isinstance(
                key := serialization.load_der_public_key(data), ec.EllipticCurvePublicKey
            ):
                return key
        bare = len(data) == curve.key_size // 4
        return ec.EllipticCurvePublicKey.from_encoded_point(curve, b"\4" + data if bare else data)
    except UnsupportedAlgorithm as error:
        raise _lacking(f"the key's curve ({error})") from None
    except ValueError:
        raise InputError(
            "the public key cannot be read", "Give it in hex or base64, as DER or as a point."
        ) from None


def _lacking(what: str) -> InputError:
    return InputError(
        f"the signature cannot be checked: the cryptography library lacks {what}",
        "Check this record with the maker's own software.",
    )


def _decoded(text: str, is_base64: bool = False) -> bytes:
    """Hex, else base64, else nothing."""
    packed = "".join(text.split())
    if not is_base64:
        with suppress(ValueError):
            return bytes.fromhex(packed)
    with suppress(ValueError):
        return base64.b64decode(packed, validate=True)
    return b""


def _der_forms(signature: bytes) -> list[bytes]:
    """The signature read as DER with its padding mended, and as r and s side by side."""
    pairs = [(signature[: len(signature) // 2], signature[len(signature) // 2 :])]
    if len(signature) > 8 and (signature[0], signature[2]) == (0x30, 0x02):
        r_ends = 4 + signature[3]
        pairs.append((signature[4:r_ends], signature[r_ends + 2 :]))
    return [encode_dss_signature(int.from_bytes(r), int.from_bytes(s)) for r, s in pairs]


def _holds(key: ec.EllipticCurvePublicKey, der: bytes, text: str) -> bool:
    try:
        key.verify(der, text.encode(), ec.ECDSA(hashes.SHA256()))
    except InvalidSignature:
        return False
    return True
