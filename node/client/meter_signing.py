"""``meter --sign``: a meter's files as its signed reading for a round."""

import os
import secrets
from dataclasses import dataclass

from phaseledger.node.formats.meters.files import MeterData
from phaseledger.node.formats.meters.remarks import Remark
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.hashing import from_hex, to_hash
from phaseledger.settlement.meter_keys import Curve, MeterSigner
from phaseledger.settlement.metering.checks import check_reading
from phaseledger.settlement.metering.readings import Measurement, Reading, sign_reading
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Address

KEY_VARIABLE = "PHASELEDGER_METER_KEY"


@dataclass(frozen=True)
class Signing:
    """Who signs, for which round of which market, and after which reading."""

    signer: MeterSigner
    domain: Domain
    terms: Terms
    member: Address
    previous: Reading | None
    allow_gaps: bool

    def __post_init__(self) -> None:
        previous = self.previous
        if previous is None:
            return
        if previous.member != self.member or not previous.meter.has_signed(previous, self.domain):
            raise InputError(
                "the previous reading was not signed for this member and this market",
                "Check --previous, --member, --chain-id and --market.",
            )
        if previous.round >= self.terms.round:
            raise InputError(
                f"the previous reading is for round {previous.round}, which is not before round "
                f"{self.terms.round}",
                "A meter signs each round once, in order. Send the reading that it made then.",
            )

    def sign(self, data: MeterData) -> Reading:
        """A reading that the market's own check finds usable."""
        self._refuse_doubt(data)
        measurement = Measurement(data.flows, data.grade, data.basis.phases_metered, False)
        salt = to_hash(secrets.token_bytes(32))
        reading = sign_reading(
            measurement, self.domain, self.terms, self.member, self.signer, self.previous, salt
        )
        accepted = [self.previous] if self.previous and self.terms.rulebook == 1 else []
        verdict = check_reading(reading, self.domain, self.terms, self.signer.key, accepted)
        if not verdict.usable:
            raise RefusedError(f"the market would refuse this reading: {'; '.join(verdict.faults)}")
        return reading

    def _refuse_doubt(self, data: MeterData) -> None:
        period = f"round {self.terms.round}, from {iso_time(data.start)} to {iso_time(data.end)}"
        if data.uncovered_s == data.end - data.start:
            raise RefusedError(f"the files hold nothing of {period}. Check them and --timezone.")
        if data.uncovered_s and not self.allow_gaps:
            raise RefusedError(
                f"the files lack {data.uncovered_s:,} s of {period}. Add the missing files, or "
                "give --allow-gaps to sign that no energy flowed then."
            )
        if data.remarks[Remark.REGISTER_DISAGREES]:
            raise RefusedError(
                "the summed power differs from the meter's own register by more than 2%. "
                "Sign the register with --from-registers."
            )
        if data.remarks[Remark.UNRATED]:
            raise RefusedError(
                f"{data.remarks.first[Remark.UNRATED]}: the register rises by more than 50 kW, and "
                "no sampled power confirms it. If the meter can carry that, give --rating."
            )


def meter_signer() -> MeterSigner:
    """The key in the environment. No message repeats any of it."""
    curve, _, secret = os.environ.get(KEY_VARIABLE, "").strip().partition(":")
    try:
        if len(from_hex(secret)) != 32:
            raise ValueError("wrong length")
        return MeterSigner(Curve(curve), from_hex(secret))
    except ValueError:
        raise InputError(
            f"{KEY_VARIABLE} holds no meter key",
            "Set it to p256:SECRET or secp256k1:SECRET, with a secret of 64 hex digits.",
        ) from None
