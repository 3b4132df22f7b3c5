"""XML with line numbers, without document types or entities, and of bounded depth."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO
from xml.parsers import expat

from phaseledger.node.formats.limits import MAX_NESTING, MAX_XML_ELEMENTS
from phaseledger.settlement.errors import InputError, Place


@dataclass(slots=True)
class Element:
    """An XML element with its line.

    ``name`` is without its namespace prefix.
    """

    name: str
    line: int
    text: str = ""
    children: list["Element"] = field(default_factory=list)

    def all(self, name: str) -> list["Element"]:
        return [child for child in self.children if child.name == name]


def parse_xml(text: str, path: Path) -> Element:
    """The root element of a document."""
    if text.count("<") - text.count("</") > MAX_XML_ELEMENTS:
        raise InputError(
            f"the document has more elements than the limit of {MAX_XML_ELEMENTS:,}",
            "Use one for a shorter period.",
            Place(str(path)),
        )
    builder = _TreeBuilder(path)
    try:
        builder.parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(
            f"the XML is not well formed: {expat.ErrorString(error.code)}",
            "Download it again, and save it unchanged.",
            Place(str(path), error.lineno),
        ) from None
    return builder.open_elements[0].children[0]


def check_if_xml(file: IO[bytes], path: Path) -> None:
    """Apply the limits to a part of a package, as far as it is XML, before a library reads it."""
    with suppress(expat.ExpatError):
        _Guard(path).parser.ParseFile(file)


class _Guard:
    def __init__(self, path: Path) -> None:
        self.path, self.depth = path, 0
        self.parser = expat.ParserCreate()
        self.parser.StartDoctypeDeclHandler = self.refuse_document_type
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end

    def refuse_document_type(self, *_: object) -> None:
        raise self.error("the XML declares a document type or entities, which are not allowed")

    def start(self, name: str, attributes: object) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.error(f"the XML is nested deeper than the limit of {MAX_NESTING}")

    def end(self, name: str) -> None:
        self.depth -= 1

    def error(self, problem: str) -> InputError:
        place = Place(str(self.path), self.parser.CurrentLineNumber)
        return InputError(problem, "Check where the file came from, and export it again.", place)


class _TreeBuilder(_Guard):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.open_elements = [Element("", 0)]
        self.pieces: list[str] = []
        self.parser.buffer_text = True
        self.parser.CharacterDataHandler = self.pieces.append

    def start(self, name: str, attributes: object) -> None:
        super().start(name, attributes)
        element = Element(name.rpartition(":")[2], self.parser.CurrentLineNumber)
        self.open_elements[-1].children.append(element)
        self.open_elements.append(element)
        self.pieces.clear()

    def end(self, name: str) -> None:
        super().end(name)
        self.open_elements.pop().text = "".join(self.pieces).strip()
        self.pieces.clear()
