import hashlib
from dataclasses import dataclass, replace
from typing import ClassVar

import coincurve
import pytest
from Crypto.Hash import SHA256
from Crypto.PublicKey import ECC
from Crypto.Signature import DSS

from phaseledger.settlement.errors import InputError
from phaseledger.settlement.meter_keys import Curve, MeterKey, MeterSigner
from phaseledger.settlement.signing import Domain

DOMAIN = Domain(31337, "0x" + "ab" * 20)
SECRET = hashlib.sha256(b"a meter in a test").digest()
SIGNED_BYTES = f'["register",31337,"{DOMAIN.market}",{{"import_mwh":7}}]'.encode()


@dataclass(frozen=True)
class Register:
    KIND: ClassVar[str] = "register"

    import_mwh: int
    signature: str = "0x"


class OtherKind(Register):
    KIND = "other"


def test_a_p256_signature_is_the_one_that_another_library_makes_by_rfc_6979():
    key = ECC.construct(curve="p256", d=int.from_bytes(SECRET))
    theirs = DSS.new(key, "deterministic-rfc6979", encoding="der").sign(SHA256.new(SIGNED_BYTES))
    assert MeterSigner(Curve.P256, SECRET).sign(Register(7), DOMAIN).signature[2:] == theirs.hex()


def test_a_secp256k1_signature_and_key_from_another_library_are_accepted():
    theirs = coincurve.PrivateKey(SECRET)
    key = MeterKey.parse(f"secp256k1:{theirs.public_key.format(compressed=False).hex()}")
    assert key == MeterSigner(Curve.SECP256K1, SECRET).key == MeterKey.parse(str(key))
    assert key.has_signed(Register(7, "0x" + theirs.sign(SIGNED_BYTES).hex()), DOMAIN)


@pytest.mark.parametrize("curve", Curve)
def test_a_signature_holds_for_one_key_value_kind_chain_and_market(curve):
    signer = MeterSigner(curve, SECRET)
    record = signer.sign(Register(7), DOMAIN)
    assert signer.key.has_signed(record, DOMAIN)
    assert not MeterSigner(curve, SECRET[::-1]).key.has_signed(record, DOMAIN)
    assert not signer.key.has_signed(replace(record, import_mwh=8), DOMAIN)
    assert not signer.key.has_signed(OtherKind(7, record.signature), DOMAIN)
    assert not signer.key.has_signed(record, replace(DOMAIN, chain_id=1))
    assert not signer.key.has_signed(record, replace(DOMAIN, market="0x" + "cd" * 20))
    for garbage in ("0x", "0x30", "words"):
        assert not signer.key.has_signed(Register(7, garbage), DOMAIN)


@pytest.mark.parametrize("text", ["", "p256", "p256:zz", "ed25519:0x02", "p256:0x04" + "01" * 64])
def test_what_is_no_point_of_a_known_curve_is_no_key(text):
    with pytest.raises(InputError, match="not a meter key"):
        MeterKey.parse(text)
