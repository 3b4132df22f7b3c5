"""Offers for feeders that come without any, and activations replayed in OpenDSS itself."""

from random import Random

from phaseledger.settlement.offers import Offer
from tests.optimisation.feeder import samples


def offers_at_loads(feeder, power_w):
    """An offer both ways at every loaded bus and phase, at seeded prices of 0.10 to 0.90."""
    random, loads = Random(1), zip(feeder.layout.points, feeder.solve().point_va, strict=True)
    return [
        Offer(f"{bus}-{phase}", bus, phase, power_w, power_w, *prices)
        for (bus, phase), load_va in loads
        if load_va.real > 100
        for prices in [(1000 * random.randint(100, 900), 1000 * random.randint(100, 900))]
    ]


def replayed(path, offers, activations_w, *commands):
    """The lowest and highest voltage and the highest VUF, with no code of ours in between."""
    engine = samples.plain_opendss(path, *commands)
    engine.Text.Command("set controlmode=off")
    for number, offer in enumerate(offers):
        engine.Circuit.SetActiveBus(offer.bus)
        engine.Text.Command(
            f"new load.flex{number} bus1={offer.bus}.{'ABC'.index(offer.phase) + 1} phases=1 "
            f"kv={engine.Bus.kVBase()} kw={-activations_w.get(offer.id, 0) / 1000} kvar=0 "
            "status=fixed vminpu=0.5 vmaxpu=1.5"
        )
    engine.Solution.SolveSnap()
    voltages = samples.voltages_pu(engine).values()
    return min(voltages), max(voltages), samples.vuf_max(engine)
