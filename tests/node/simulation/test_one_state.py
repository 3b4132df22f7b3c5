"""Whole simulated rounds with every service, held against OpenDSS run afresh."""

import re
from collections import Counter
from random import Random

import numpy as np

from phaseledger.node.config.scenario import read_scenario
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.simulation import aggregators
from phaseledger.node.simulation.market_day import run_day
from phaseledger.settlement.statements import Item
from tests.optimisation.feeder.samples import (
    BASES,
    DELTA,
    fresh_opendss,
    isolated,
    voltages_pu,
    vuf_max,
)

HOURS = [f"2026-02-03T{hour}:00:00Z" for hour in range(16, 20)]
LOSS_PRICE, TRANSFORMER_A = 0.15, 200_000 / 400 / 3**0.5
SUBSTATION = """\
Set DefaultBaseFrequency=50
New Circuit.c basekv=11 pu=1 mvasc3=120 mvasc1=120
New Transformer.t buses=[sourcebus b0] conns=[delta wye] kvs=[11 0.4] kvas=[200 200] xhl=4
New Linecode.c r1=0.25 x1=0.08 r0=1 x0=0.3 c1=0 c0=0 units=km normamps=230
"""


def generated(seed, folder):
    """A tree of eight buses, with the site, three converters and offers at random ones."""
    dice, lines = Random(seed), [SUBSTATION]
    for n in range(1, 9):
        parent, km = (0 if n < 3 else dice.randrange(1, n)), dice.uniform(0.05, 0.13)
        lines.append(f"New Line.l{n} bus1=b{parent} bus2=b{n} linecode=c length={km} units=km")
        lines += [
            f"New Load.h{n}{node} bus1=b{n}.{node} phases=1 kv=0.23 "
            f"kw={dice.uniform(0, 5 if node == 1 else 2.5)} pf=0.97 vminpu=0.5 vmaxpu=1.5"
            for node in (1, 2, 3)
        ]
    site, shared, *others = (f"b{n}" for n in dice.sample(range(2, 9), 4))
    converters = {f"c{n}": bus for n, bus in enumerate((shared, *others))}
    tables = {
        "feeder.dss": [*lines, BASES],
        "site.csv": [
            "time,load_a_kw,load_b_kw,load_c_kw,grid_price",
            *(f"{t},1,1,1,0.2" for t in HOURS),
        ],
        "bids.csv": [
            "id,side,energy_kwh,price,arrival,departure,max_power_kw,phases,fallback_price",
            *(
                f"car{n},buy,{dice.randint(14, 28)},0.3,{HOURS[0]},2026-02-03T20:00:00Z,"
                f"7,{dice.choice('AAB')},0.4"
                for n in range(3)
            ),
        ],
        "offers.csv": [
            "id,bus,phase,up_kw,down_kw,up_price,down_price",
            *(
                f"{bus}{p},{bus},{p},8,3,{dice.uniform(0.2, 0.5):.2f},0.1"
                for bus in (site, shared)
                for p in "ABC"
            ),
        ],
        "customers.csv": [
            "id,kind,phases,rating_a,dedication,position,bus",
            *(f"{name},load,ABC,20,0.3,0.9,{bus}" for name, bus in converters.items()),
        ],
        "currents.csv": [
            "time,id,ip_a,ip_b,ip_c,iq_a,iq_b,iq_c",
            *(
                f"{t},{name},{a},{a},{a},1,1,1"
                for t in HOURS
                for name in converters
                for a in [dice.randint(4, 16)]
            ),
        ],
        "scenario.toml": [
            f"seed = {seed}\nsite.file = 'site.csv'\nbids.file = 'bids.csv'",
            "market.imbalance_weight = 0",
            "delivery = { leave_early = 0.34, draw_less = 0.34 }",
            f"flexibility = {{ feeder = 'feeder.dss', bus = '{site}', offers = 'offers.csv' }}",
            "[balancing]\nrating_a = 290\nasset_cost = 0",
            "customers = 'customers.csv'\ncurrents = 'currents.csv'",
        ],
    }
    for name, rows in tables.items():
        (folder / name).write_text("\n".join(rows) + "\n")
    return site, converters


class Afresh:
    """One slot, from the feeder's file and from what the meters signed."""

    def __init__(self, text, site_w, converters):
        self.text, self.site_w, self.converters = text, site_w, converters

    def solve(self, moved_w, shifted):
        loads = [
            (point, 1, power_w, 0) for point, power_w in [*self.site_w.items(), *moved_w.items()]
        ]
        for bus, own, changed in self.converters:
            amperes = np.array(changed if shifted else own) / 1000
            loads += [
                ((bus, p), 5, 230 * amperes[n], 230 * amperes[n + 3]) for n, p in enumerate("ABC")
            ]
        return fresh_opendss(
            self.text,
            *(
                f"new load.x{n} bus1={bus}.{1 + 'ABC'.index(phase)} phases=1 kv=0.23 model={model} "
                f"kw={w / 1000} kvar={var / 1000} vminpu=0 vmaxpu=3 vlowpu=0"
                for n, ((bus, phase), model, w, var) in enumerate(loads)
            ),
        )

    def moves_behind(self, metered_w):
        """What providers must have done for their meters to read so."""
        moved_w = Counter()
        for _ in range(4):
            drawn_w = consumption_w(self.solve(moved_w, shifted=True))
            moved_w.update({point: w - drawn_w[point] for point, w in metered_w.items()})
        return moved_w


def consumption_w(engine):
    drawn_w = Counter()
    for _ in engine.Loads:
        bus, node = engine.CktElement.BusNames()[0].split(".")
        drawn_w[bus, "ABC"[int(node) - 1]] += 1000 * engine.CktElement.Powers()[0]
    return drawn_w


def excesses(engine):
    """By how much each limit is broken, in pu and in shares of a rating."""
    volts, amperes = np.array(list(voltages_pu(engine).values())), []
    for _ in engine.Lines:
        amperes += engine.CktElement.CurrentsMagAng()[:6:2]
    engine.Circuit.SetActiveElement("transformer.t")
    secondary = np.array(engine.CktElement.CurrentsMagAng()[8:14:2]) / TRANSFORMER_A
    overloads = np.concatenate([np.array(amperes) / 230 - 1, secondary / 1.5 - 1]) / 10
    return np.maximum([*(0.95 - volts), *(volts - 1.05), vuf_max(engine) - 0.02, *overloads], 0)


def afresh(text, site, buses, public, measured, slot):
    site_w = Counter(dict.fromkeys(((site, p) for p in "ABC"), 1000))
    for member, reading in measured.readings.items():
        drawn, given = reading.net.by_slot()[slot]
        site_w[site, public.bids[member].phases.value] += (drawn - given) / 1000
    readings = (each for each in measured.converter_readings if each.baseline)
    return Afresh(
        text, site_w, [(buses[r.member], r.baseline[slot], r.measured[slot]) for r in readings]
    )


def checked_round(seed, folder):
    """Returns what was paid for flexibility and for balancing, and what each was worth."""
    site, converters = generated(seed, folder)
    with run_day(
        read_scenario(folder / "scenario.toml"), folder / "out", None, lambda _: None
    ) as market:
        ledger, names = Ledger(market.market, market.records), market.state.names()
        public, measured = (
            ledger.public_evidence(1),
            ledger.meter_evidence(market.market.history(1)),
        )
        statements = ledger.statements(1)
    buses = {
        member: converters[name.split()[-1]]
        for member, name in names.items()
        if name.startswith("converter")
    }
    offers = {(each.member, each.number): each.offer for each in public.offers}
    asked = {period.slot: period.activations_w for period in public.activations.periods}
    worth, saved_kwh = Counter(), 0
    for slot in range(len(HOURS)):
        state = afresh((folder / "feeder.dss").read_text(), site, buses, public, measured, slot)
        read = {
            offers[r.member, r.number]: (r.member, r.power_w[slot]) for r in measured.offer_readings
        }

        moved_w = state.moves_behind({(o.bus, o.phase): w for o, (_, w) in read.items()})
        for offer, (member, _) in read.items():
            up_w, true_w = asked.get(slot, {}).get(offer.id, 0), -moved_w[offer.bus, offer.phase]
            price = offer.up_price_micro if up_w > 0 else offer.down_price_micro
            worth[member] += abs(sorted((0, true_w, up_w))[1]) / 1000 * price / 1e6
        idle = excesses(state.solve({}, shifted=False))
        before, before_w = (
            excesses(engine := state.solve(moved_w, False)),
            engine.Circuit.Losses()[0],
        )
        after, after_w = excesses(engine := state.solve(moved_w, True)), engine.Circuit.Losses()[0]
        assert not before[idle == 0].any(), "flexibility broke a limit"
        assert (after <= before + 1e-5).all(), "converters broke a limit, or broke one further"
        saved_kwh += (before_w - after_w) / 1000
    providers = {m: s for m, s in statements.items() if m != public.terms.parties.dso}
    for member, statement in providers.items():
        assert statement.amount_for(Item.FLEXIBILITY) / 1e6 <= worth[member] + 0.001
    flexibility, rewards = (
        sum(s.amount_for(item) for s in providers.values()) / 1e6
        for item in (Item.FLEXIBILITY, Item.BALANCING)
    )
    assert rewards <= LOSS_PRICE * max(saved_kwh, 0)
    return flexibility, worth.total(), rewards, LOSS_PRICE * saved_kwh


def test_no_paid_action_breaks_a_limit_or_is_paid_beyond_its_effect(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(aggregators, "_UNMEASURED_SHARE", 0)  # The moves are found from the meters.
    rounds = [checked_round(seed, tmp_path_factory.mktemp("round")) for seed in (1, 2, 3)]
    flexibility, worth, rewards, saved = np.sum(rounds, axis=0)
    assert flexibility > 0.9 * worth > 1
    assert rewards > 0.6 * saved > 0.1


def test_a_whole_round_runs_on_a_network_without_a_neutral(tmp_path):
    generated(1, tmp_path)
    farm = "New Load.more bus1=yard.1.2 phases=1 conn=delta kv=0.23 kw=5 vminpu=0.5\nSet Volt"
    (tmp_path / "feeder.dss").write_text(isolated(DELTA, farm_kw=1).replace("Set Volt", farm))
    for name in ("scenario.toml", "offers.csv", "customers.csv"):
        text = re.sub(r"(?<=[',])b\d", "yard", (tmp_path / name).read_text())
        text = re.sub(",([ABC]),8", lambda m: f",{m[1]}{'BCA'['ABC'.index(m[1])]},8", text)
        (tmp_path / name).write_text(text)
    scenario = read_scenario(tmp_path / "scenario.toml")
    with run_day(scenario, tmp_path / "out", None, lambda _: None) as market:
        ledger = Ledger(market.market, market.records)
        paid = ledger.statement(1, ledger.terms(1).parties.dso)
        periods = ledger.public_evidence(1).activations.periods
    assert paid.amount_for(Item.FLEXIBILITY) < 0 > paid.amount_for(Item.BALANCING)
    assert all(period.after.v_min_ppm > period.before.v_min_ppm for period in periods)
