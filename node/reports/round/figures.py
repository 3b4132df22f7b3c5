"""A settled round's headline figures, for a person and as JSON."""

from phaseledger.node.reports.wording import money, price
from phaseledger.node.rounds.findings import Audit
from phaseledger.node.rounds.summary import SettledRound, SideTotals, site_loads
from phaseledger.settlement.bids import Side
from phaseledger.settlement.evidence import PublicEvidence
from phaseledger.settlement.scheduling.site_load import SiteLoad
from phaseledger.settlement.statements import Item
from phaseledger.settlement.units import kilo, scaled

GAIN_NOTE = "Savings and gains are against the grid tariffs, for the same energy in the same slots."


def headline(settled: SettledRound, audit: Audit) -> list[tuple[str, str]]:
    history, decimals = settled.history, settled.public.terms.token_decimals
    before, after = (float(load.imbalance_kwh) for load in site_loads(settled.public))
    change = f" ({after / before - 1:+.1%})" if before else ""
    nothing = history.price_micro is None
    return [
        (
            "Price",
            "none: nothing traded" if nothing else f"{price(history.price_micro or 0)} per kWh",
        ),
        ("Volume", f"{kilo(history.volume_wh):,} kWh"),
        ("Imbalance before", f"{before:,.1f} kWh"),
        ("Imbalance after", f"{after:,.1f} kWh{change}"),
        ("Buyers saved", _gain(settled.side(Side.BUY), decimals)),
        ("Sellers gained", _gain(settled.side(Side.SELL), decimals)),
        ("Gas a bid", _gas(history.gas_per_bid)),
        ("Gas an account", _gas(history.gas_per_account)),
        ("Audit", "passed" if audit.ok else f"failed: {audit.findings[0]}"),
    ]


def details(settled: SettledRound) -> list[tuple[str, str]]:
    """What became of the energy that was bid, and what the DSO paid for."""
    public, decimals = settled.public, settled.public.terms.token_decimals
    facts = [(f"{side.title()}ers' energy", _energy(settled.side(side))) for side in Side]
    if replanned := replan_words(public):
        facts.append(("Replanned", replanned))
    if public.activations:
        paid = money(settled.paid_by_dso(Item.FLEXIBILITY), decimals)
        facts.append(
            ("Flexibility", f"{len(public.activations.periods)} slots needed it; {paid} paid")
        )
    if dispatch := settled.measured.dispatch:
        paid = money(settled.paid_by_dso(Item.BALANCING), decimals)
        facts.append(("Balancing", f"{len(dispatch.enrolments)} converters; {paid} paid"))
    return facts


def replan_words(public: PublicEvidence) -> str:
    if len(public.schedules) < 2:
        return ""
    first = SiteLoad.under(public.terms.site, public.bids.values(), public.schedules[0])
    return (
        f"from slot {public.schedule.from_slot}, for {len(public.schedule.stays)} changed stays; "
        f"the first plan had {float(first.imbalance_kwh):,.1f} kWh of imbalance"
    )


def figures(settled: SettledRound) -> dict[str, object]:
    history, terms = settled.history, settled.public.terms
    before, after = (round(float(load.imbalance_kwh), 3) for load in site_loads(settled.public))
    buyers, sellers, decimals = (
        settled.side(Side.BUY),
        settled.side(Side.SELL),
        terms.token_decimals,
    )
    return {
        "price": None if history.price_micro is None else price(history.price_micro),
        "volume_kwh": kilo(history.volume_wh),
        "imbalance_before_kwh": before,
        "imbalance_after_kwh": after,
        "gas_per_bid": history.gas_per_bid,
        "gas_per_account": history.gas_per_account,
        "buyers_saved": scaled(buyers.gain, decimals),
        "sellers_gained": scaled(sellers.gain, decimals),
        "buyers": _side_figures(buyers),
        "sellers": _side_figures(sellers),
        "flexibility_paid": scaled(settled.paid_by_dso(Item.FLEXIBILITY), decimals),
        "balancing_paid": scaled(settled.paid_by_dso(Item.BALANCING), decimals),
        "statements_root": history.outcome and history.outcome.statements_root,
        "simulated_readings": terms.simulated,
    }


def _side_figures(totals: SideTotals) -> dict[str, object]:
    return {
        "bids": totals.bids,
        "bid_kwh": kilo(totals.bid_wh),
        "auction_kwh": kilo(totals.auction_wh),
        "cso_kwh": kilo(totals.cso_wh),
        "cut_kwh": kilo(totals.cut_wh),
        "untraded_kwh": kilo(totals.untraded_wh),
    }


def _energy(totals: SideTotals) -> str:
    if not totals.bids:
        return "no bids"
    parts = (
        (totals.auction_wh, "in the auction"),
        (totals.cso_wh, "with the CSO"),
        (totals.cut_wh, "cut"),
        (totals.untraded_wh, "not traded"),
    )
    listed = ", ".join(f"{kilo(wh):,.1f} {where}" for wh, where in parts if wh)
    return f"{kilo(totals.bid_wh):,.1f} kWh bid: {listed}"


def _gain(totals: SideTotals, token_decimals: int) -> str:
    share = "" if totals.gain_share is None else f" ({totals.gain_share:.1%})"
    return money(totals.gain, token_decimals) + share


def _gas(gas: int | None) -> str:
    return "none" if gas is None else f"{gas:,}"
