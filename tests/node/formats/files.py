"""Small input files for the readers' tests."""

import zipfile
from datetime import datetime
from pathlib import Path

import openpyxl
import pytest

from phaseledger.settlement.errors import InputError

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
NORWAY = "data/ev_norway_apartments/Dataset 1_EV charging reports.csv"


def write(folder, content, name="table.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def write_workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "table.xlsx")
    return folder / "table.xlsx"


def parts_of(path):
    with zipfile.ZipFile(path) as package:
        return {name: package.read(name) for name in package.namelist()}


def repack(path, parts):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as package:
        for name, content in parts.items():
            package.writestr(name, content)
    return path


def unix(iso):
    return int(datetime.fromisoformat(iso).timestamp())


def refusal(read, *arguments, **named):
    """The InputError that a call raises."""
    with pytest.raises(InputError) as caught:
        read(*arguments, **named)
    return caught.value


def entsoe_xml(start, end, prices, resolution="PT60M", curve="A03"):
    """A price document with one period; ``prices`` is per MWh, by position."""
    points = "".join(
        f"<Point><position>{position}</position><price.amount>{price}</price.amount></Point>\n"
        for position, price in prices.items()
    )
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n<Publication_MarketDocument xmlns="urn:x">\n'
        "<type>A44</type><TimeSeries><currency_Unit.name>EUR</currency_Unit.name>\n"
        f"<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>{curve}</curveType>\n"
        f"<Period><timeInterval><start>{start}</start><end>{end}</end></timeInterval>\n"
        f"<resolution>{resolution}</resolution>\n{points}</Period></TimeSeries>\n"
        "</Publication_MarketDocument>\n"
    )
