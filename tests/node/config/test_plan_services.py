"""A plan's feeder and converters, as a round's terms."""

import pytest

from phaseledger.node.config.plan import Plan
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.evidence import converter_intervals
from tests.node.cli.operators.desk import ACTORS
from tests.optimisation.feeder.samples import BASES, DELTA, LANE, isolated

NAMES = {actor.address: name for name, actor in ACTORS.items()}
ANN, BOB = ACTORS["ann"].address, ACTORS["bob"].address
NOW = 1_768_435_200
LONG = f"""{LANE}\
New Line.on bus1=end bus2=far r1=0.3 x1=0.08 r0=1.2 x0=0.3 c1=0 c0=0 length=0.35 units=km
New Line.side bus1=bar bus2=side r1=0.3 x1=0.08 r0=1.2 x0=0.3 c1=0 c0=0 length=0.07 units=km
New Load.l bus1=far kv=0.4 kw=5
{BASES}"""
NO_FEEDER = "site.load_kw = [1, 1, 1]\n"
ON_FEEDER = NO_FEEDER + "flexibility = { feeder = 'f.dss', bus = 'bar', price_cap = 1 }\n"
BALANCING = "[balancing]\nrating_a = 350\n"


@pytest.fixture
def opening(tmp_path):
    def read(text, feeder=LONG, begun=False, **options):
        (tmp_path / "f.dss").write_text(feeder)
        head = "timezone = 'UTC'\ntariffs.import_price = 0.3\nperiod.every = '1 h'\n"
        (tmp_path / "plan.toml").write_text(head + text)
        plan = Plan(tmp_path / "plan.toml")
        slots = plan.period_from(NOW + (-3600 if begun else plan.lead_seconds))
        return plan.opening(1, slots, NOW, 6, NAMES, late=begun, **options)

    return read


def test_without_a_feeder_the_cable_s_figures_go_into_the_terms_as_an_estimate(opening):
    opened = opening(f"{NO_FEEDER}{BALANCING}cable_ohm = 0.02\ntransformer_ohm = 0.007")
    terms = opened.terms.balancing
    assert (terms.cable_microohm, terms.transformer_microohm) == (20_000, 7000)
    assert any("an estimate, for a cable of 0.02 ohm" in note for note in opened.notes)


def test_a_position_gives_a_bus_and_a_bus_a_position(opening):
    opened = opening(f"{ON_FEEDER}{BALANCING}positions.ann = 0.6\nbuses.bob = 'Side'")
    assert opened.terms.connections.buses == {ANN: "end", BOB: "side"}
    assert opened.terms.balancing.positions_ppm == {ANN: 600_000, BOB: 100_000}
    assert any("No bus is given for ann" in note for note in opened.notes)
    assert not any("estimate" in note for note in opened.notes)


def test_converters_are_checked_on_the_site_s_own_feeder_and_in_a_round_that_opens_late(opening):
    for opened in (
        opening(f"site.feeder = 'f.dss'\n{BALANCING}"),
        opening(ON_FEEDER + BALANCING, begun=True),
    ):
        assert (opened.terms.flexibility.site_bus, len(opened.attachments)) == ("bar", 1)
    assert opening(ON_FEEDER, begun=True).terms.flexibility is None
    assert opening("site.feeder = 'f.dss'").attachments == ()


def test_converters_may_be_commanded_more_often_than_once_a_slot(opening):
    intervals = converter_intervals(opening(f"{NO_FEEDER}{BALANCING}interval = '1 min'").terms)
    assert (intervals.seconds, intervals.count) == (60, 60)


@pytest.mark.parametrize(
    ("line", "complaint"),
    [("interval = '7 min'", "every 420 s"), ("buses.ann = 'nowhere'", "no bus 'nowhere'")],
)
def test_a_slip_is_named_with_its_line(opening, line, complaint):
    with pytest.raises(InputError, match=complaint) as raised:
        opening(ON_FEEDER + BALANCING + line)
    assert raised.value.place.line == 8


def test_a_site_without_a_neutral_needs_rulebook_2(opening):
    assert opening(ON_FEEDER, isolated(DELTA)).terms.connections.unearthed == ("bar",)
    with pytest.raises(InputError, match="no neutral or earth"):
        opening(ON_FEEDER, isolated(DELTA), rulebook=1)
