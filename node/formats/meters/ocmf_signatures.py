"""An OCMF record's signature and key, in the forms in which meters write them."""

import base64
import re
from contextlib import suppress
from typing import Any

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature

from phaseledger.settlement.errors import InputError, RefusedError

_CURVES: dict[str, ec.EllipticCurve] = {
    "secp192r1": ec.SECP192R1(),
    "secp256k1": ec.SECP256K1(),
    "secp256r1": ec.SECP256R1(),
    "secp384r1": ec.SECP384R1(),
    "brainpool256r1": ec.BrainpoolP256R1(),
    "brainpool384r1": ec.BrainpoolP384R1(),
}
_ALGORITHM = re.compile(r"ECDSA-(\w{1,20})-SHA256")


def check_signature(
    text: str, section: dict[str, Any], key_text: str
) -> tuple[ec.EllipticCurvePublicKey, bool]:
    """The key, and whether the signature is standard DER."""
    curve = _named_curve(section)
    key = _load_key(key_text, curve or ec.SECP256R1())
    if curve is not None and curve.name != key.curve.name:
        raise RefusedError(
            f"bad signature: it is on {curve.name}, and the key is on {key.curve.name}."
        )
    signature = decoded(str(section.get("SD")), section.get("SE") == "base64")
    # A file may have had its line ends changed since the meter signed.
    texts = (text, text.replace("\n", "\r\n"))
    forms = [der for der in _der_forms(signature) if any(_holds(key, der, t) for t in texts)]
    if not forms:
        raise RefusedError("bad signature: this key did not sign this payload.")
    return key, signature in forms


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
    data = decoded(re.sub("-----[A-Z ]{1,30}-----", "", text))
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


def decoded(text: str, is_base64: bool = False) -> bytes:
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
        key.verify(der, text.encode(errors="replace"), ec.ECDSA(hashes.SHA256()))
    except InvalidSignature:
        return False
    return True
