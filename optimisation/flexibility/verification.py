"""An auditor's check of a round's activations, by its own power flow and its own clearing."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict

from phaseledger.optimisation.feeder.circuit import UnsolvedError
from phaseledger.optimisation.feeder.flow import Flow
from phaseledger.optimisation.flexibility.loaded_feeder import (
    LoadedFeeder,
    usable_offers,
)
from phaseledger.optimisation.flexibility.market import Market
from phaseledger.optimisation.flexibility.refinement import Task, Trial
from phaseledger.settlement.flexibility.records import (
    Activations,
    Breach,
    Extremes,
    Limit,
    PeriodResult,
    Status,
)
from phaseledger.settlement.messages import SignedOffer
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.units import MICRO

# Two machines' power flows agree to about 1e-8 pu, so these refuse no honest operator.
TOLERANCE_PPM = 20
BASELINE_TOLERANCE_W = 2
# How far the record may fall short of the auditor's own clearing, in cost and in relief.
COST_SHARE, COST_PER_HOUR = 0.02, 0.01
RELIEF_SHARE = 0.1
_TOLERANCE = TOLERANCE_PPM / MICRO
_KW_LIMITS = (Limit.IMPORT, Limit.EXPORT)


def check_physics(
    loaded: LoadedFeeder, record: Activations, signed: Sequence[SignedOffer]
) -> list[str]:
    """Sentences on each claim that is false, and each purchase that was needless or dear."""
    market, relaxing = (Market(loaded.feeder, loaded.service, relax) for relax in (False, True))
    offers, left_out = usable_offers(market, signed)
    findings = [
        f"Offer {name} is left out, though the feeder has its bus and phase."
        if name in record.left_out
        else f"Offer {name} is not left out, though {left_out[name]}."
        for name in sorted(left_out.keys() ^ record.left_out.keys())
    ]
    claims = {period.slot: period for period in record.periods}
    wrong_baselines: dict[str, str] = {}
    baselines_w, flow = loaded.baselines_w(offers), None
    for slot, loading in enumerate(loaded.loadings):
        claim, standing = claims.get(slot), loaded.open_offers(offers, slot)
        try:
            task = market.begin(loading.following(flow), standing)
        except UnsolvedError:
            if claim is None or claim.status is not Status.UNSOLVED:
                findings.append(f"Flexibility in slot {slot}: its power flow has no solution.")
            continue
        for name, fault in _baseline_faults(record, baselines_w, slot):
            wrong_baselines.setdefault(name, fault)
        faults = _period_faults((market, relaxing), task, claim, standing)
        findings += [f"Flexibility in slot {slot}: {fault}." for fault in faults]
        flow = _as_activated(task, claim, standing) if loaded.feeder.has_batteries else None
    return findings + list(wrong_baselines.values())


def _as_activated(task: Task, claim: PeriodResult | None, offers: Sequence[Offer]) -> Flow:
    """The flow from which the feeder's batteries go on."""
    if claim and claim.activations_w.keys() <= {offer.id for offer in offers}:
        with suppress(UnsolvedError):
            return task.attempt(claim.activations_w).flow
    return task.before


def _baseline_faults(
    record: Activations, baselines_w: Mapping[str, Sequence[int]], slot: int
) -> Iterator[tuple[str, str]]:
    for name, series in baselines_w.items():
        stated, true_w = record.baselines_w.get(name, ())[slot:], series[slot]
        if not stated or abs(stated[0] - true_w) > BASELINE_TOLERANCE_W:
            said = f"{stated[0]} W" if stated else "missing"
            yield name, f"The baseline of offer {name} in slot {slot} is {said}, not {true_w} W."


def _period_faults(
    markets: Sequence[Market], task: Task, claim: PeriodResult | None, offers: Sequence[Offer]
) -> Iterator[str]:
    need = _worst_excess(task, task.before)
    if claim is None:
        if need > _TOLERANCE:
            yield f"it is not listed, though {_worst_breach(task, task.before)}"
        return
    if need < -_TOLERANCE:
        yield "it needed nothing, since every limit held"
        return
    sizes = {offer.id: range(-offer.down_w, offer.up_w + 1) for offer in offers}
    if any(power_w not in sizes.get(name, ()) for name, power_w in claim.activations_w.items()):
        yield "its activations are not within the offers that could take part"
        return
    try:
        trial = task.attempt(claim.activations_w)
    except UnsolvedError:
        yield "the power flow has no solution with its activations"
        return
    yield from _figure_faults("before", claim.before, task.monitors.extremes(task.before))
    yield from _figure_faults("after", claim.after, task.monitors.extremes(trial.flow))
    yield from _breach_faults(claim.broken, task.monitors.breaches(trial.flow))
    yield from _status_faults(task, claim.status, trial)
    # The two paths keep different margins, so an answer need only be as good as one of them.
    faults: list[str] = []
    for market in markets if need > _TOLERANCE else ():
        if not (faults := list(_value_faults(task, trial, market.decide(task).result))):
            break
    yield from faults


def _status_faults(task: Task, status: Status, trial: Trial) -> Iterator[str]:
    left = _worst_excess(task, trial.flow)
    if status is Status.CLEARED and left > _TOLERANCE:
        yield f"it is called cleared, but {_worst_breach(task, trial.flow)}"
    if status is Status.INSUFFICIENT and left < -_TOLERANCE:
        yield "it is called insufficient, but every limit holds"
    if status is Status.UNSOLVED:
        yield "it is called unsolved, but its power flow converges"


def _value_faults(task: Task, trial: Trial, own: Trial) -> Iterator[str]:
    """Against what the auditor's own clearing buys."""
    relief = task.attempt({}).severity - own.severity
    if trial.severity > own.severity + RELIEF_SHARE * relief + 2 * _TOLERANCE:
        yield "the offers could have relieved the feeder further"
    dearer = trial.objective_per_hour - own.objective_per_hour
    mends_more = not trial.severity and own.severity
    if dearer > COST_SHARE * abs(own.cost_per_hour) + COST_PER_HOUR and not mends_more:
        yield f"its activations are dearer than need be, by {dearer:.2f} an hour"


def _figure_faults(moment: str, stated: Extremes | None, found: Extremes) -> Iterator[str]:
    if stated is None:
        yield f"the figures {moment} activation are missing"
        return
    for (name, said), true in zip(asdict(stated).items(), asdict(found).values(), strict=True):
        if abs(said - true) > TOLERANCE_PPM:
            yield f"{name} {moment} activation is given as {said}, but the power flow has {true}"


def _breach_faults(stated: Sequence[Breach], found: Sequence[Breach]) -> Iterator[str]:
    """A breach within the tolerance may be listed or not."""
    said, true = ({(b.limit, b.phase): b for b in breaches} for breaches in (stated, found))
    for limit, phase in sorted(said.keys() | true.keys()):
        a, b = (_over(breaches.get((limit, phase))) for breaches in (said, true))
        if abs(a - b) > (1000 * BASELINE_TOLERANCE_W if limit in _KW_LIMITS else TOLERANCE_PPM):
            yield f"{limit} on phase {phase} is given as broken by {a} millionths, not {b}"


def _over(breach: Breach | None) -> int:
    return abs(breach.value_micro - breach.bound_micro) if breach else 0


def _worst_excess(task: Task, flow: Flow) -> float:
    monitors = task.monitors
    return float(monitors.excess(monitors.read(flow))[monitors.rows_of(task.held)].max())


def _worst_breach(task: Task, flow: Flow) -> str:
    return str(next(b for b in task.monitors.breaches(flow) if b.limit in task.held))
