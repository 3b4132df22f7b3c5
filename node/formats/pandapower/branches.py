"""Sources, lines and transformers, with the sequence impedances of pandapower's ``runpp_3ph``."""

import math
import re
from collections.abc import Iterator

from phaseledger.node.formats.pandapower.network import Element, Network
from phaseledger.settlement.errors import InputError

_VOLTAGE_FACTOR = 1.1  # IEC 60909's c, which pandapower puts in a grid's impedance
_GRID = {"s_sc_max_mva": 1000.0, "rx_max": 0.1, "x0x_max": 1.0, "r0x0_max": 0.1}
_STIFF = 1e-4  # The positive sequence is an ideal source; this is its share of the negative's ohms.
_ZERO_OVER_POSITIVE = 4  # of a four-core cable whose neutral is like its phases
_LEAST_OHM_AT_1_KV = 1e-5


def source_words(network: Network, grid: Element) -> str:
    if not all(map(grid.has, _GRID)):
        network.assume(
            "a grid without short-circuit data has 1000 MVA, R/X = 0.1 and the same zero sequence"
        )
    mva = grid.positive("s_sc_max_mva", _GRID["s_sc_max_mva"])
    rx, x0x, r0x0 = (grid.number(name, _GRID[name]) for name in ("rx_max", "x0x_max", "r0x0_max"))
    kv = network.kv(grid.bus())
    reactance = _VOLTAGE_FACTOR * kv**2 / mva / math.hypot(rx, 1)
    negative, zero = reactance * complex(rx, 1), x0x * reactance * complex(r0x0, 1)
    return (
        f"bus1={grid.bus()} basekv={kv} pu={grid.positive('vm_pu')} "
        f"angle={grid.number('va_degree', 0)} z1={_pair(_STIFF * negative)} z2={_pair(negative)} "
        f"z0={_pair(zero or negative)}"
    )


def line_command(network: Network, line: Element, ends: tuple[str, str], kv: float) -> str:
    km, parallel = line.number("length_km"), line.positive("parallel", 1)
    ohm = complex(line.number("r_ohm_per_km"), line.number("x_ohm_per_km"))
    nanofarad = line.number("c_nf_per_km", 0)
    # Converters from other formats write zero where they have no data.
    zero_ohm = complex(line.number("r0_ohm_per_km", 0), line.number("x0_ohm_per_km", 0))
    if not zero_ohm:
        network.assume("a line without zero-sequence data has R0 = 4 R1, X0 = 4 X1 and C0 = C1")
        zero_ohm = _ZERO_OVER_POSITIVE * ohm
    if line.number("g_us_per_km", 0):
        network.assume("a line's conductance to earth is left out")
    zero_nanofarad = line.number("c0_nf_per_km", nanofarad)
    rating_a = 1000 * line.number("max_i_ka", 0) * line.number("df", 1) * parallel
    return (
        _series(f"line{line.index}", ends, kv, ohm * km / parallel, zero_ohm * km / parallel)
        + f" c1={nanofarad * km * parallel} c0={zero_nanofarad * km * parallel}"
        + (f" normamps={rating_a}" if rating_a > 0 else "")
    )


def switch_command(switch: Element, kv: float) -> str:
    """A closed switch between two buses. pandapower gives its impedance an R/X of two."""
    ohm = switch.number("z_ohm", 0) * complex(2, 1) / math.sqrt(5)
    ends = str(switch.bus()), str(switch.bus("element"))
    rating_a = 1000 * switch.number("in_ka", 0)
    rating = f" normamps={rating_a}" if rating_a > 0 else ""
    return f"{_series(f'switch{switch.index}', ends, kv, ohm, ohm)} c1=0 c0=0{rating}"


def windings(transformer: Element) -> tuple[str, str]:
    """Such as ``d`` and ``yn``, in lower case."""
    group = transformer.text("vector_group").lower() or "dyn"
    if not (found := re.fullmatch(r"(d|yn?|zn?)(d|yn?|zn?)[0-9]*", group)):
        raise InputError(f"{transformer} has the vector group {group[:20]!r}", "Give one like Dyn.")
    return found[1], found[2]


def transformer_commands(network: Network, transformer: Element) -> Iterator[str]:
    """An impedance between the star point and earth makes up the zero sequence."""
    high, low = windings(transformer)
    if not transformer.text("vector_group"):
        network.assume("a transformer without a vector group is Dyn")
    name, low_bus = f"trafo{transformer.index}", transformer.bus("lv_bus")
    mva = transformer.positive("sn_mva") * transformer.positive("parallel", 1)
    high_kv, low_kv = _tapped_kv(network, transformer)
    leakage = _per_unit(transformer, "vk_percent", "vkr_percent")
    iron = transformer.number("pfe_kw", 0) / 1000 / transformer.positive("sn_mva")
    magnetising = math.sqrt(max(0, (transformer.number("i0_percent", 0) / 100) ** 2 - iron**2))
    # OpenDSS has the magnetising branch at the secondary, and pandapower halfway.
    drop = leakage * complex(iron, -magnetising)
    ratio = abs(1 + drop) / abs(1 + drop / 2)
    earthed = low.endswith("n")
    star_ohm = 0j
    if earthed:
        star_ohm = (_zero_sequence(network, transformer, high, low) - leakage) * low_kv**2 / mva / 3
        star_ohm += complex(transformer.number("rn_ohm", 0), transformer.number("xn_ohm", 0))
    if abs(star_ohm) < _LEAST_OHM_AT_1_KV * low_kv**2:
        star_ohm = 0
    in_star = high == "yn" and earthed
    nodes, shift = _phase_order(transformer, shifted=not in_star and earthed)
    yield (
        f"new transformer.{name} phases=3 windings=2 "
        f"buses=[{transformer.bus('hv_bus')}.{nodes} {low_bus}{'.1.2.3.5' if star_ohm else ''}] "
        f"conns=[{'wye' if in_star else 'delta'} {'wye' if earthed else 'delta'}] leadlag={shift} "
        f"kvs=[{high_kv} {low_kv * ratio}] kvas=[{1000 * mva} {1000 * mva}] "
        f"%rs=[{50 * leakage.real} {50 * leakage.real}] xhl={100 * leakage.imag or 1e-4} "
        f"%noloadloss={100 * iron} %imag={100 * magnetising}"
    )
    if (derating := transformer.positive("df", 1)) != 1:
        yield f"edit transformer.{name} normhkva={1000 * mva * derating}"
    if star_ohm:
        yield f"new reactor.{name} phases=1 bus1={low_bus}.5 bus2={low_bus}.0 z={_pair(star_ohm)}"


def _series(name: str, ends: tuple[str, str], kv: float, ohm: complex, zero_ohm: complex) -> str:
    if abs(ohm) < (least := _LEAST_OHM_AT_1_KV * kv**2):
        ohm = zero_ohm = complex(least)
    return (
        f"new line.{name} bus1={ends[0]} bus2={ends[1]} length=1 r1={ohm.real} x1={ohm.imag} "
        f"r0={zero_ohm.real} x0={zero_ohm.imag}"
    )


def _per_unit(transformer: Element, whole: str, resistive: str) -> complex:
    size, resistance = transformer.positive(whole) / 100, transformer.number(resistive) / 100
    if not 0 <= resistance <= size:
        raise InputError(f"{transformer} has {resistive} out of range", f"Give 0 to its {whole}.")
    return complex(resistance, math.sqrt(size**2 - resistance**2))


def _zero_sequence(network: Network, transformer: Element, high: str, low: str) -> complex:
    """Per unit, seen from the secondary."""
    if transformer.number("vk0_percent", 0):
        stated = "vkr0_percent" if transformer.number("vkr0_percent", 0) else "vkr_percent"
        leakage = _per_unit(transformer, "vk0_percent", stated)
    else:
        network.assume("a transformer without zero-sequence data has that of the positive sequence")
        leakage = _per_unit(transformer, "vk_percent", "vkr_percent")
    if not transformer.number("mag0_percent", 0):
        return leakage
    rx = transformer.number("mag0_rx", 0)
    core = (
        abs(leakage) * transformer.number("mag0_percent") / 100 * complex(rx, 1) / math.hypot(rx, 1)
    )
    primary = transformer.number("si0_hv_partial", 0.9) * leakage
    if high in ("d", "yn"):
        return leakage - primary + primary * core / (primary + core)
    return (leakage - primary + core) * (math.sqrt(3) / 2 if low == "zn" else 1)


def _tapped_kv(network: Network, transformer: Element) -> tuple[float, float]:
    kv = {side: transformer.positive(f"vn_{side}_kv") for side in ("hv", "lv")}
    for tap in ("tap", "tap2"):
        neutral = transformer.number(f"{tap}_neutral", 0)
        if not (steps := transformer.number(f"{tap}_pos", neutral) - neutral):
            continue
        side, kind = transformer.text(f"{tap}_side"), transformer.text(f"{tap}_changer_type")
        if (
            transformer.values.get(f"{tap}_dependency_table")
            or kind == "Ideal"
            or transformer.number(f"{tap}_step_degree", 0)
        ):
            raise InputError(
                f"{transformer} has a tap that shifts the phase or follows a table",
                "Set it to neutral, or describe it by tap_step_percent alone.",
            )
        if kind in ("Ratio", "Symmetrical") and side in kv:
            kv[side] *= 1 + steps * transformer.number(f"{tap}_step_percent", 0) / 100
        else:
            network.assume("a tap without tap_changer_type is at neutral, as in pandapower")
    return kv["hv"], kv["lv"]


def _phase_order(transformer: Element, shifted: bool) -> tuple[str, str]:
    """The primary's nodes, and the sense of a delta's 30 degrees, that come nearest its shift."""
    degrees = transformer.number("shift_degree", 0)
    own = {"lag": 30, "lead": -30} if shifted else {"lag": 0}
    choices = {
        (nodes, sense): abs((lag + 120 * turns - degrees + 180) % 360 - 180)
        for turns, nodes in enumerate(("1.2.3", "2.3.1", "3.1.2"))
        for sense, lag in own.items()
    }
    return min(choices, key=choices.__getitem__)


def _pair(value: complex) -> str:
    return f"[{value.real} {value.imag}]"
