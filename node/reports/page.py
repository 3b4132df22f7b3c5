"""A report as one self-contained HTML file. All text is escaped; only charts are markup."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined


@dataclass(frozen=True)
class Facts:
    """Headline figures: (label, value)."""

    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Picture:
    """A chart's SVG, with a caption that also serves readers who cannot see it."""

    svg: str
    caption: str


@dataclass(frozen=True)
class Grid:
    """A table. The first ``text_columns`` are set left; with ``folded`` it opens on a click."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    text_columns: int = 1
    folded: str = ""


@dataclass(frozen=True)
class Section:
    """A heading and what stands under it. A plain string is a paragraph."""

    heading: str
    blocks: Sequence[str | Facts | Picture | Grid]


def write_report(path: Path, title: str, lead: str, sections: Sequence[Section]) -> None:
    """Write a new file; an existing one is an error."""
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    html = environment.get_template("page.html").render(title=title, lead=lead, sections=sections)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("x", encoding="utf-8") as file:
        file.write(html)
