"""``offer --show`` and ``converter --show``: what a round asks of one member."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from phaseledger.node.cli.output import print_json, print_table, say
from phaseledger.node.client.models import Model
from phaseledger.node.client.service_models import MemberActivations, MemberConverter
from phaseledger.node.formats.balancing import CURRENT_NAMES
from phaseledger.node.formats.options import zone_named
from phaseledger.node.reports.spreadsheet import write_csv
from phaseledger.node.reports.wording import counted
from phaseledger.settlement.balancing.customers import Converter
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.units import kilo, scaled

SHOWING = "Your part in a round"

AccountOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Whose; by default the key's.", rich_help_panel=SHOWING),
]
CsvOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write it as a table, not here.", rich_help_panel=SHOWING),
]

_ACTIVATION_HEADER = ("time", "offer", "bus", "phase", "baseline_kw", "activated_kw")
_COMMAND_HEADER = ("time", *CURRENT_NAMES, *(f"change_{name}" for name in CURRENT_NAMES))


def check_mode(show: bool, to_show: Sequence[object], to_sign: Sequence[object]) -> None:
    """An option of the other mode is never passed over in silence."""
    if show and any(each is not None and each is not False for each in to_sign):
        raise InputError("--show signs nothing", "Leave it out, or leave out what is for signing.")
    if not show and any(to_show):
        raise InputError("--account and --csv go with --show", "Add it, or leave them out.")


def show_activations(
    view: MemberActivations, timezone: str, csv: Path | None, as_json: bool
) -> None:
    slots = [(slot, offer) for offer in view.offers for slot in offer.slots]
    rows = [
        (_local(s.time, timezone), o.number, o.bus, o.phase, s.baseline_kw, s.activated_kw)
        for s, o in sorted(slots, key=lambda pair: pair[0].time)
    ]
    activated = [row for row in rows if row[-1]]
    sentences = [
        f"Round {view.round} has {counted(len(view.offers), 'offer')} of {view.member}, and "
        f"{counted(len(activated), 'activation')}. Up, which is less consumption, is positive.",
        *(f"Offer {o.number} is left out: {o.left_out}." for o in view.offers if o.left_out),
    ]
    _show(view, sentences, _ACTIVATION_HEADER, rows if csv else activated, csv, as_json)


def show_commands(view: MemberConverter, timezone: str, csv: Path | None, as_json: bool) -> None:
    rows = [
        (
            _local(slot.time, timezone),
            *(own + change for own, change in zip(slot.baseline_a, slot.change_a, strict=True)),
            *slot.change_a,
        )
        for slot in view.slots or ()
    ]
    if view.slots is None:
        state = "The round is not dispatched yet."
    elif view.slots:
        state = "Its commanded amperes follow, and then by how much they differ from its own."
    else:
        state = "The round was dispatched without it, since the operator lacked its currents."
    sentence = f"Round {view.round}: {converter_words(view.enrolment.converter)}. {state}"
    _show(view, [sentence], _COMMAND_HEADER, rows, csv, as_json)


def converter_words(converter: Converter) -> str:
    rating, share = kilo(converter.rating_ma), scaled(converter.dedication_ppm, 4)
    return (
        f"a {converter.kind} of {rating.normalize():f} A on {converter.phases}, with "
        f"{share.normalize():f}% dedicated"
    )


def _show(
    view: Model,
    sentences: Sequence[str],
    header: Sequence[str],
    rows: Sequence[Sequence[object]],
    csv: Path | None,
    as_json: bool,
) -> None:
    if csv:
        write_csv(csv, header, rows)
    if as_json:
        print_json({**view.model_dump(mode="json"), "csv": csv})
        return
    for sentence in sentences:
        say(sentence)
    if csv:
        say(f"Wrote {counted(len(rows), 'row')} to {csv}.")
    elif rows:
        print_table(header, rows)


def _local(moment: datetime, timezone: str) -> str:
    return iso_time(int(moment.timestamp()), zone_named(timezone))
