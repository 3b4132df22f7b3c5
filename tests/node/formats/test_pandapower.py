import json
import sys
import warnings
from copy import deepcopy

import numpy as np
import pytest

from phaseledger.node.formats.feeder import read_feeder
from phaseledger.node.formats.offers import read_offers
from phaseledger.optimisation.feeder.circuit import Feeder, Loading
from phaseledger.optimisation.feeder.shapes import Window
from phaseledger.optimisation.flexibility.market import Market
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.flexibility.records import Service

pytestmark = pytest.mark.filterwarnings("ignore")

GRID = {"s_sc_max_mva": 50.0, "rx_max": 0.2, "x0x_max": 2.0, "r0x0_max": 0.3}
ZERO = {"mag0_percent": 100.0, "mag0_rx": 0.0, "si0_hv_partial": 0.9}


@pytest.fixture(scope="module")
def pp():
    import pandapower

    return pandapower


@pytest.fixture(scope="module")
def rural():
    """SimBench's smallest low-voltage network (Meinecke et al., ODbL), with its switches."""
    import simbench

    with warnings.catch_warnings(action="ignore"):
        return simbench.get_simbench_net("1-LV-rural1--0-sw")


@pytest.fixture
def read(pp, tmp_path):
    def read(net):
        pp.to_json(net, str(tmp_path / "net.json"))
        return read_feeder(tmp_path / "net.json")

    return read


def village(pp, group="Dyn", shift=150, **transformer):
    net = pp.create_empty_network(f_hz=50)
    grid, far = pp.create_bus(net, 20, name="Grid"), pp.create_bus(net, 20)
    busbar, coupled, middle, end, dark = (
        pp.create_bus(net, 0.4, name=name) for name in ("Bar", "Bar 2", "Mill", "Lane end", "Dark")
    )
    pp.create_ext_grid(net, grid, 1.02, **GRID)
    pp.create_transformer_from_parameters(
        net, far, busbar, 0.25, 20, 0.41, 1.3, 4.0, 0.6, 0.9, shift, vector_group=group,
        vk0_percent=3.6, vkr0_percent=1.1, **ZERO, **transformer,
    )  # fmt: skip
    pp.create_switch(net, busbar, coupled, "b")
    spans = (grid, far, 3), (coupled, middle, 0.2), (middle, end, 0.15), (end, dark, 0.1)
    for one, other, km in spans:
        line = pp.create_line_from_parameters(
            net, one, other, km, 0.32, 0.08, 260, 0.2, parallel=1 + (one == coupled),
            r0_ohm_per_km=1.1, x0_ohm_per_km=0.4, c0_nf_per_km=120,
        )  # fmt: skip
    pp.create_switch(net, dark, line, "l", closed=False)
    pp.create_load(net, dark, 0.05)
    pp.create_load(net, middle, 0.03, 0.01, scaling=0.8)
    pp.create_load(net, middle, 0.5, in_service=False)
    pp.create_sgen(net, end, 0.012, -0.002, type="wye")
    pp.create_asymmetric_load(net, end, 0.014, 0.002, 0.005, 0.004)
    pp.create_asymmetric_load(net, middle, 0.009, 0, 0.003, type="delta")
    pp.create_asymmetric_sgen(net, middle, p_b_mw=0.008)
    return net


def unbalanced(pp, net):
    """With six cars on single phases, since SimBench gives no phases."""
    del net["profiles"]
    for number, bus in enumerate(net.load.bus[:6]):
        pp.create_asymmetric_load(net, bus, **{f"p_{'aab'[number % 3]}_mw": 0.007})
    return net


def with_assumptions(net):
    """SimBench has no zero sequence, so pandapower is given what our notes say is assumed."""
    net.ext_grid[list(GRID)] = 1000.0, 0.1, 1.0, 0.1
    net.line["r0_ohm_per_km"] = 4 * net.line.r_ohm_per_km
    net.line["x0_ohm_per_km"] = 4 * net.line.x_ohm_per_km
    net.line["c0_nf_per_km"] = net.line.c_nf_per_km
    net.trafo["vector_group"] = "Dyn"
    net.trafo[["vk0_percent", "vkr0_percent"]] = net.trafo[["vk_percent", "vkr_percent"]]
    net.trafo[list(ZERO)] = 1e9, 0.0, 0.9
    net.load["type"] = net.sgen["type"] = "wye"  # runpp_3ph passes over any other.
    return net


def worst_difference_pu(pp, net, flow):
    pp.runpp_3ph(net, numba=False)
    theirs = net.res_bus_3ph.dropna(subset="vm_a_pu")
    assert len(theirs) >= 6
    return max(
        abs(abs(flow.point_pu[flow.layout.find(str(bus), phase)]) - row[f"vm_{phase.lower()}_pu"])
        for bus, row in theirs.iterrows()
        for phase in "ABC"
    )


def test_a_simbench_network_agrees_with_runpp_3ph_under_the_stated_assumptions(pp, rural, read):
    net = unbalanced(pp, deepcopy(rural))
    feeder = read(net)
    assert sum("without" in note for note in feeder.script.notes) == 5
    flow = feeder.solve()
    assert flow.vuf.max() > 0.005
    assert worst_difference_pu(pp, with_assumptions(net), flow) < 1e-5


def test_a_simbench_profile_is_followed_by_the_local_clock(pp, rural, read):
    net = deepcopy(rural)
    net.load, net.sgen = net.load[:1], net.sgen[:1]
    load, sun = net.load.iloc[0], net.sgen.iloc[0]
    loads, renewables = net.profiles["load"], net.profiles["renewables"]
    net.profiles = {
        "load": loads[["time", f"{load.profile}_pload", f"{load.profile}_qload"]],
        "renewables": renewables[["time", sun.profile]],
    }
    [row] = np.flatnonzero(loads.time == "01.07.2016 12:00")
    flow = read(net).solve(Loading(Window((182 * 24 + 12) * 3600, 900)))
    active = (
        load.p_mw * loads[f"{load.profile}_pload"][row] - sun.p_mw * renewables[sun.profile][row]
    )
    reactive = load.q_mvar * loads[f"{load.profile}_qload"][row]
    assert flow.point_va.sum() == pytest.approx(1e6 * complex(active, reactive), abs=1)


TAPPED = {"tap_neutral": 0, "tap_pos": -2, "tap_step_percent": 2.5, "tap_changer_type": "Ratio"}


@pytest.mark.parametrize(
    "transformer",
    [
        {},
        {"shift": 330, "tap_side": "hv", **TAPPED},
        {"shift": 30, "tap_side": "lv", "parallel": 2, **TAPPED},
        {"group": "Yzn"},
    ],
)
def test_an_unbalanced_network_with_its_own_data_agrees_with_runpp_3ph(pp, read, transformer):
    net = village(pp, **transformer)
    feeder = read(net)
    assert not [note for note in feeder.script.notes if "sequence" in note]
    assert worst_difference_pu(pp, net, feeder.solve()) < 2e-5


def test_a_bus_goes_by_its_index_or_its_name_and_the_record_stands_alone(pp, read, tmp_path):
    feeder = read(village(pp))
    table = tmp_path / "offers.csv"
    table.write_text(
        "id,bus,phase,up_kw,down_kw,up_price,down_price\nx,Lane End,A,9,0,1,0\ny,5,B,1,0,1,0\n"
    )
    market = Market(feeder, Service())
    assert [offer.bus for offer in read_offers(table, check_point=market.check_point)] == ["5", "5"]
    assert sorted(set(map(round, market.monitors.ratings_a.values()))) == [11, 200, 400, 528]
    again = Feeder.from_text(feeder.script.text).solve()
    assert again.point_pu == pytest.approx(feeder.solve().point_pu, abs=1e-9)


def test_a_secondary_without_a_neutral_is_measured_between_phases(pp, read):
    flow = read(village(pp, "Yd")).solve()
    assert [phase for bus, phase in flow.layout.points if bus == "5"] == ["AB", "BC", "CA"]
    assert 0.95 < abs(flow.point_pu).min() < abs(flow.point_pu).max() < 1.05


def test_a_file_cannot_make_pandapower_import_a_module(pp, tmp_path, monkeypatch):
    (tmp_path / "named_in_a_file.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    document = json.loads(pp.to_json(village(pp)))
    document["_object"]["more"] = {"_module": "named_in_a_file", "_class": "x", "_object": "{}"}
    (tmp_path / "net.json").write_text(json.dumps(document))
    read_feeder(tmp_path / "net.json")
    assert "named_in_a_file" not in sys.modules


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda pp, net: pp.create_impedance(net, 3, 4, 0.1, 0.1, 1), "impedance 0 is of a kind"),
        (lambda pp, net: net.ext_grid.drop(0, inplace=True), "no external grid"),
        (
            lambda pp, net: net.line.replace(0.32, np.nan, inplace=True),
            "line 0 has no number for r_",
        ),
        (lambda pp, net: net.trafo.replace("Dyn", "?", inplace=True), "trafo 0 has the vector"),
    ],
)
def test_what_cannot_be_modelled_is_named(pp, read, spoil, complaint):
    spoil(pp, net := village(pp))
    with pytest.raises(InputError, match=complaint) as raised:
        read(net)
    assert raised.value.place.file.endswith("net.json")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("{\n\n,", "line 3.*not JSON"),
        ("[1]", "not a pandapower network"),
        ('{"bus": {"_class": "DataFrame", "_object": "other.json"}}', "table bus is damaged"),
    ],
)
def test_another_file_is_refused(tmp_path, text, complaint):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=complaint):
        read_feeder(tmp_path / "net.json")


def test_without_the_extra_the_error_says_how_to_get_it(pp, tmp_path, monkeypatch):
    pp.to_json(village(pp), str(tmp_path / "net.json"))
    monkeypatch.setitem(sys.modules, "pandapower", None)
    with pytest.raises(InputError, match=r"phaseledger\[pandapower\]"):
        read_feeder(tmp_path / "net.json")
