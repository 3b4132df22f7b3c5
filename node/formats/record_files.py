"""Signed records that people hand each other as files: messages, receipts, readings, proofs.

A file is one record in JSON, with its ``kind`` and ``format``. What it says is signed or hashed,
not how it is laid out, so it may be indented or saved in another encoding.
"""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

from phaseledger.node.formats.decoding import read_text
from phaseledger.node.formats.durable import write_whole
from phaseledger.node.formats.limits import MIB
from phaseledger.settlement.balancing.records import Enrolment
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.messages import Cancellation, SignedBid, SignedOffer
from phaseledger.settlement.records import R, Record, encode_record, from_plain, record_fields
from phaseledger.settlement.signing import Signature
from phaseledger.settlement.units import Hash
from phaseledger.settlement.versions import record_class

MAX_RECORD_BYTES = 16 * MIB


@dataclass(frozen=True)
class Envelope:
    """One signed message of a member, for a market that it reaches without a server."""

    KIND: ClassVar[str] = "message"

    bid: SignedBid | None = None
    cancellation: Cancellation | None = None
    offer: SignedOffer | None = None
    enrolment: Enrolment | None = None

    def __post_init__(self) -> None:
        if sum(each is not None for each in vars(self).values()) != 1:
            raise InputError("it must hold one bid, cancellation, offer or enrolment")

    @classmethod
    def of(cls, message: SignedBid | Cancellation | SignedOffer | Enrolment) -> Self:
        return cls(
            message if isinstance(message, SignedBid) else None,
            message if isinstance(message, Cancellation) else None,
            message if isinstance(message, SignedOffer) else None,
            message if isinstance(message, Enrolment) else None,
        )

    @property
    def message(self) -> SignedBid | Cancellation | SignedOffer | Enrolment:
        message: SignedBid = next(each for each in vars(self).values() if each is not None)
        return message


@dataclass(frozen=True)
class Attestation:
    """An auditor's signature of the outcome that follows from a proposed result."""

    KIND: ClassVar[str] = "attestation"

    round: int
    result: Hash
    signature: Signature


@dataclass(frozen=True)
class Endorsement:
    """A sitting auditor's consent that a new panel takes over without notice."""

    KIND: ClassVar[str] = "endorsement"

    signature: Signature


def read_record(kind: type[R], path: Path) -> R:
    record: R = read_any_record([kind], path)
    return record


def read_any_record(kinds: Iterable[type[Record]], path: Path) -> Any:
    """The file's record, which must be of one of these kinds."""
    by_name = {kind.KIND: kind for kind in kinds}
    text = read_text(path, None, MAX_RECORD_BYTES)
    try:
        plain = record_fields(text.encode())
        if (found := str(plain.get("kind"))) not in by_name:
            raise InputError(f"its kind is {found[:40]!r}, not {' or '.join(by_name)}")
        record = from_plain(record_class(by_name[found], plain["format"]), plain)
        encode_record(record)  # A lone surrogate has no UTF-8, and so no hash.
    except InputError as error:
        mend = error.mend or "Give the file as it was written, unedited."
        raise InputError(error.problem, mend, Place(str(path), None, error.place.column)) from None
    except ValueError:
        raise InputError("it holds text that is not Unicode", place=Place(str(path))) from None
    return record


def record_paths(paths: Iterable[Path]) -> Iterator[Path]:
    """Files as they are, and for a folder the JSON files in it."""
    for path in paths:
        if not path.is_dir():
            yield path
        elif inside := sorted(path.glob("[!.]*.[jJ][sS][oO][nN]")):
            yield from inside
        else:
            raise InputError(
                "the folder has no .json file", "Check its name, or leave it out.", Place(str(path))
            )


def write_record(path: Path, record: Record) -> None:
    write_once(path, encode_record(record) + b"\n")


def write_once(path: Path, data: bytes) -> None:
    """Only a file with the very same bytes may be there already, as after a crash."""
    if not os.path.lexists(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, data)
    elif not path.is_file() or path.read_bytes() != data:
        raise InputError("it exists already", "Name a new file.", Place(str(path)))


def check_room(folder: Path, flag: str) -> None:
    """Refuse a folder that cannot be written, before anything is sent whose receipt goes there."""
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError("files cannot be saved there", f"Give {flag}.", Place(str(folder)))
