"""Small feeders, and OpenDSS run directly on a file as the independent reference."""

from functools import cache
from pathlib import Path

import numpy as np
import opendssdirect

ROOT = Path(__file__).resolve().parents[3]
EXAMPLES = ROOT / "examples" / "feeders"

HEAD = """\
New Circuit.small basekv=0.4 bus1=head r1=0.001 x1=0.002 r0=0.001 x0=0.002
New Line.main bus1=head bus2=end r1=0.3 x1=0.08 r0=1.2 x0=0.3 c1=0 c0=0 length=0.2 units=km
New Load.home bus1=end.1 phases=1 kv=0.23 kw=10 pf=1 vminpu=0.5 vmaxpu=1.5
"""
TAIL = "Set VoltageBases=[0.4]\nCalcVoltageBases\n"
SMALL = HEAD + TAIL

LANE = """\
Set DefaultBaseFrequency=50
New Circuit.lane basekv=11 mvasc3=120 mvasc1=120
New Transformer.t buses=[sourcebus bar] conns=[delta wye] kvs=[11 0.4] kvas=[315 315] xhl=4
New Line.lane bus1=bar bus2=end r1=0.3 x1=0.08 r0=1.2 x0=0.3 c1=0 c0=0 length=0.35 units=km
"""
DELTA = "buses=[sourcebus bar] conns=[wye delta]"
BASES = "Set VoltageBases=[11 0.4]\nCalcVoltageBases\n"

# The neutral is earthed at the transformer alone, so it carries all the return current.
FOUR_WIRE = """\
Set DefaultBaseFrequency=50
New Circuit.four basekv=11
New Transformer.t buses=[sourcebus lv.1.2.3.4] conns=[delta wye] kvs=[11 0.4] kvas=[400 400] xhl=4
New Reactor.earth phases=1 bus1=lv.4 bus2=lv.0 r=0.01 x=0
New LineCode.four nphases=4 units=km cmatrix=[0 | 0 0 | 0 0 0 | 0 0 0 0] normamps=200
~ rmatrix=[0.37 | 0.05 0.37 | 0.05 0.05 0.37 | 0.05 0.05 0.05 0.37]
~ xmatrix=[0.75 | 0.68 0.75 | 0.68 0.68 0.75 | 0.68 0.68 0.68 0.75]
New Line.main bus1=lv.1.2.3.4 bus2=end.1.2.3.4 linecode=four length=0.4 units=km
New Load.home bus1=end.1.4 phases=1 kv=0.23 kw=14 pf=1 vminpu=0.5
Set VoltageBases=[11 0.4]
CalcVoltageBases
"""

EVERY_CLASS = """\
Set DefaultBaseFrequency=60
New Circuit.all basekv=12.47 pu=1.02
New WireData.w rac=0.3 runits=mi gmrac=0.02 gmrunits=ft diam=0.7 radunits=in normamps=530
New LineGeometry.g nconds=4 nphases=3 reduce=yes
~ cond=1 wire=w x=-4 h=28 units=ft
~ cond=2 wire=w x=-1.5 h=28 units=ft
~ cond=3 wire=w x=3 h=28 units=ft
~ cond=4 wire=w x=0 h=24 units=ft
New LineSpacing.s nconds=2 nphases=1 x=[0 1] h=[28 24] units=ft
New LineCode.c nphases=3 r1=0.2 x1=0.4 r0=0.6 x0=1.2 units=km
New XfmrCode.x phases=3 windings=2 kvs=[12.47 0.48] kvas=[500 500] xhl=4
New LoadShape.d npts=4 interval=6 mult=[0.4 0.8 1 0.6]
New XYCurve.e npts=2 xarray=[0 1] yarray=[0.9 0.98]
New Transformer.r phases=3 buses=[sourcebus a] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1
New RegControl.r transformer=r winding=2 vreg=122 band=2 ptratio=60
New Line.ab bus1=a bus2=b geometry=g length=3 units=km
New Line.bc bus1=b bus2=c linecode=c length=2 units=km
New Line.bd bus1=b.2 bus2=d.2 phases=1 spacing=s wires=[w w] length=1 units=km
New Transformer.t xfmrcode=x buses=[c e]
New Capacitor.k bus1=c kvar=600 kv=12.47 states=[0]
New CapControl.k capacitor=k element=line.bc type=kvar onsetting=500 offsetting=-300
New Reactor.z bus1=b kvar=50 kv=12.47
New SwtControl.s switchedobj=line.bd switchedterm=1
New Load.c bus1=c kv=12.47 kw=1200 kvar=400 conn=delta daily=d
New Load.d bus1=d.2 phases=1 kv=7.2 kw=200 model=2 yearly=d
New Generator.g bus1=e kv=0.48 kw=100 pf=1 daily=d
New PVSystem.p bus1=e kv=0.48 kva=120 pmpp=100 effcurve=e daily=d
New Storage.s bus1=e kv=0.48 kwrated=50 kwhrated=100
Set VoltageBases=[12.47 0.48]
CalcVoltageBases
Solve
"""

STOCK = {
    "ieee13": "feeder_ieee13/IEEE13Nodeckt.dss",
    "ieee123": "feeder_ieee123/IEEE123Master.dss",
    "european": "feeder_ieee_european_lv/Master.dss",
    "enwl2": "feeder_enwl/network_2_feeder_5/Master.dss",
    "enwl5": "feeder_enwl/network_5_feeder_4/Master.dss",
}


def isolated(secondary, farm_kw=4):
    """A 230 V network without a neutral."""
    return f"""\
Set DefaultBaseFrequency=50
New Circuit.fjord basekv=22
New Transformer.t kvs=[22 0.23] kvas=[160 160] xhl=4 {secondary}
New Line.road bus1=bar bus2=yard r1=0.3 x1=0.08 r0=1 x0=0.3 c1=600 c0=400 length=0.2 units=km
New Line.spur bus1=yard.3.1 bus2=farm.3.1 phases=2 r1=0.5 x1=0.1 r0=0.5 x0=0.1 c1=600 c0=400
~ length=0.15 units=km
New Load.farm bus1=farm.3.1 phases=1 conn=delta kv=0.23 kw={farm_kw} pf=1 vminpu=0.7
New Load.barn bus1=yard conn=delta kv=0.23 kw=6 pf=1 vminpu=0.7
Set VoltageBases=[22 0.23]
CalcVoltageBases
"""


def plain_opendss(path, *commands):
    """The file compiled by OpenDSS itself, then these commands, then solved."""
    opendssdirect.Basic.AllowChangeDir(False)
    engine = opendssdirect.NewContext()
    settings = "set tolerance=1e-9 maxiterations=100 maxcontroliter=100"
    for command in (f'redirect "{path}"', settings, *commands, "solve"):
        engine.Text.Command(command)
    assert engine.Solution.Converged()
    return engine


def fresh_opendss(text, *commands, solve=True):
    """The same for a script's text, in a context that is emptied for it."""
    settings = "set tolerance=1e-9 maxiterations=300 maxcontroliter=1000"
    engine = _reference()
    for command in ("clear", *text.splitlines(), settings, *commands, *["solve"][:solve]):
        engine.Text.Command(command)
    assert not solve or engine.Solution.Converged()
    return engine


@cache
def _reference():
    return opendssdirect.NewContext()


def voltages_pu(engine):
    return dict(zip(engine.Circuit.AllNodeNames(), engine.Circuit.AllBusMagPu(), strict=True))


def ours_pu(flow):
    """By node, as OpenDSS names them. Where we measure between phases, OpenDSS does to earth."""
    layout, found = flow.layout, {}
    for (bus, phase), node, per_unit in zip(
        layout.points, layout.point_nodes, flow.point_pu, strict=True
    ):
        to_earth = flow.node_v[node] / layout.base_v[bus]
        found[layout.node_names[node]] = np.abs(per_unit if len(phase) == 1 else to_earth)
    return found


def vuf_max(engine):
    """From OpenDSS's own sequence voltages."""
    worst = 0
    for bus in engine.Circuit.AllBusNames():
        engine.Circuit.SetActiveBus(bus)
        if {1, 2, 3} <= set(engine.Bus.Nodes()):
            _, positive, negative = engine.Bus.SeqVoltages()
            worst = max(worst, negative / positive)
    return worst
