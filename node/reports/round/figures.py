"""A settled round's headline figures, for a person and as JSON."""

from phaseledger.node.reports.wording import money, price
from phaseledger.node.rounds.findings import Audit
from phaseledger.node.rounds.summary import Served, SettledRound, SideTotals, exposure, site_loads
from phaseledger.settlement.bids import Side
from phaseledger.settlement.evidence import PublicEvidence
from phaseledger.settlement.scheduling.site_load import SiteLoad
from phaseledger.settlement.statements import Item
from phaseledger.settlement.units import kilo, scaled

GAIN_NOTE = (
    "Savings and gains are against the posted prices, for the same metered energy in the same "
    "slots, unbalance apart."
)


def headline(
    settled: SettledRound, audit: Audit, fixed_wiring_kwh: float | None = None
) -> list[tuple[str, str]]:
    """``fixed_wiring_kwh`` is the imbalance if no charger could switch its phase."""
    history, decimals = settled.history, settled.public.terms.token_decimals
    before, after = (float(load.imbalance_kwh) for load in site_loads(settled.public))
    nothing = history.price_micro is None

    def imbalance(kwh: float) -> str:
        return f"{kwh:,.1f} kWh" + (f" ({kwh / before - 1:+.1%})" if before else "")

    afterwards = [("Imbalance after", imbalance(after))]
    if fixed_wiring_kwh is not None:
        afterwards = [
            ("Imbalance after, switching", imbalance(after)),
            ("Imbalance after, fixed wiring", imbalance(fixed_wiring_kwh)),
        ]
    buyers = Served.of(settled.public, Side.BUY)
    return [
        ("Cars served", f"{buyers.in_full} of {buyers.bids} in full"),
        ("Energy served", _share_served(buyers) if buyers.bids else "no buyer bid"),
        (
            "Price",
            "none: nothing traded" if nothing else f"{price(history.price_micro or 0)} per kWh",
        ),
        ("Volume", f"{kilo(history.volume_wh):,} kWh"),
        ("Imbalance before", f"{before:,.1f} kWh"),
        *afterwards,
        ("Buyers saved", _gain(settled.side(Side.BUY), decimals)),
        ("Sellers gained", _gain(settled.side(Side.SELL), decimals)),
        ("CSO's result", money(settled.cso_result, decimals)),
        ("Gas a bid", _gas(history.gas_per_bid)),
        ("Gas an account", _gas(history.gas_per_account)),
        ("Audit", "passed" if audit.ok else f"failed: {audit.findings[0]}"),
    ]


def served_words(buyers: Served) -> str:
    if not buyers.bids:
        return "no buyer bid"
    served = f"{kilo(buyers.served_wh):,.1f} kWh, {_share_served(buyers)}"
    return f"{buyers.in_full} of {buyers.bids} in full; {served}"


def _share_served(buyers: Served) -> str:
    return f"{buyers.served_wh * 1000 // buyers.bid_wh / 10}% of {kilo(buyers.bid_wh):,.1f} kWh"


def details(settled: SettledRound) -> list[tuple[str, str]]:
    """What became of the energy that was bid, and what the DSO paid for."""
    public, decimals = settled.public, settled.public.terms.token_decimals
    facts = [(f"{side.title()}ers' energy", _energy(settled, side)) for side in Side]
    unbalance = -sum(settled.side(side).unbalance for side in Side)
    facts.append(("Unbalance", f"{money(unbalance, decimals)} paid by members to the DSO"))
    if most := exposure(public):
        facts.append(("Second stage", f"could have cost the CSO up to {money(most, decimals)}"))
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
    served = Served.of(settled.public, Side.BUY)
    return {
        "cars": served.bids,
        "cars_served": served.in_full,
        "served_kwh": kilo(served.served_wh),
        "price": None if history.price_micro is None else price(history.price_micro),
        "volume_kwh": kilo(history.volume_wh),
        "imbalance_before_kwh": before,
        "imbalance_after_kwh": after,
        "gas_per_bid": history.gas_per_bid,
        "gas_per_account": history.gas_per_account,
        "buyers_saved": scaled(buyers.gain, decimals),
        "sellers_gained": scaled(sellers.gain, decimals),
        "cso_result": scaled(settled.cso_result, decimals),
        "second_stage_exposure": scaled(exposure(settled.public), decimals),
        "buyers": _side_figures(settled, Side.BUY),
        "sellers": _side_figures(settled, Side.SELL),
        "flexibility_paid": scaled(settled.paid_by_dso(Item.FLEXIBILITY), decimals),
        "balancing_paid": scaled(settled.paid_by_dso(Item.BALANCING), decimals),
        "statements_root": history.outcome and history.outcome.statements_root,
        "simulated_readings": terms.simulated,
    }


def _side_figures(settled: SettledRound, side: Side) -> dict[str, object]:
    served, totals = Served.of(settled.public, side), settled.side(side)
    decimals = settled.public.terms.token_decimals
    return {
        "bids": served.bids,
        "bid_kwh": kilo(served.bid_wh),
        "auction_kwh": kilo(served.auction_wh),
        "cso_kwh": kilo(served.cso_wh),
        "cut_kwh": kilo(served.cut_wh),
        "untraded_kwh": kilo(served.untraded_wh),
        "metered_kwh": kilo(totals.metered_wh),
        "local_kwh": kilo(totals.local_wh),
        "received": scaled(totals.received, decimals),
        "at_tariff": scaled(totals.at_posted, decimals),
        "unbalance": scaled(totals.unbalance, decimals),
    }


def _energy(settled: SettledRound, side: Side) -> str:
    served, totals = Served.of(settled.public, side), settled.side(side)
    if not served.bids:
        return "no bids"
    return (
        f"{kilo(served.bid_wh):,.1f} kWh bid, {kilo(served.served_wh):,.1f} scheduled, "
        f"{kilo(totals.metered_wh):,.1f} metered, of which {kilo(totals.local_wh):,.1f} local"
    )


def _gain(totals: SideTotals, token_decimals: int) -> str:
    share = "" if totals.gain_share is None else f" ({totals.gain_share:.1%})"
    return money(totals.gain, token_decimals) + share


def _gas(gas: int | None) -> str:
    return "none" if gas is None else f"{gas:,}"
