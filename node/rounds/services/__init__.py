"""The services that a round buys for the network, a module each, with its intake, step and audit.

The intake, the billing and the audit go through ``SERVICES``, and name none of them.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

from phaseledger.node.chain import RoundHistory
from phaseledger.node.rounds.findings import Finding
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.rounds.services import balancing, flexibility
from phaseledger.node.store.state import NodeState
from phaseledger.settlement.evidence import MeterEvidence, PublicEvidence
from phaseledger.settlement.records import Record
from phaseledger.settlement.rulebook2.entries import MeterEvidence2
from phaseledger.settlement.units import Hash


class Service(Protocol):
    """What each module of this package provides."""

    @property
    def measurement_kind(self) -> str:
        """The kind of record that its meters sign."""

    @property
    def most_measurements(self) -> int:
        """How many of those a member may send for one round."""

    def measurement_faults(self, ledger: Ledger, reading: Any) -> Sequence[str]:
        """Why the intake does not take a measurement."""

    def usable_measurements(
        self, ledger: Ledger, state: NodeState, history: RoundHistory, public: PublicEvidence
    ) -> Iterator[Record]:
        """Those of the received measurements that the round is billed from."""

    def assessments(
        self,
        ledger: Ledger,
        public: PublicEvidence,
        measured: MeterEvidence2,
        salt_of: Callable[[str], Hash],
    ) -> Iterator[Record]:
        """What the operator computes from the readings and posts with them, under rulebook 2."""

    def public_findings(
        self, ledger: Ledger, history: RoundHistory, public: PublicEvidence
    ) -> Iterator[Finding]:
        """What anyone can find wrong with its step."""

    def private_findings(
        self, ledger: Ledger, history: RoundHistory, public: PublicEvidence, measured: MeterEvidence
    ) -> Iterator[Finding]:
        """What an auditor finds wrong with its private records."""


SERVICES: tuple[Service, ...] = (flexibility, balancing)


def service_of(measurement: Record) -> Service | None:
    """None for a record that is no service's, such as a meter's energy registers."""
    return next((each for each in SERVICES if each.measurement_kind == measurement.KIND), None)
