"""A scenario file that has been checked, with what is needed to read the files that it names."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self
from zoneinfo import ZoneInfo

from phaseledger.node.config.schema import SCENARIO_FORMAT, Document, FileSection
from phaseledger.node.formats.options import ReadOptions, zone_named
from phaseledger.node.formats.toml_file import TomlFile

if TYPE_CHECKING:
    from phaseledger.optimisation.feeder.circuit import Feeder


@dataclass
class Source:
    """A checked scenario file, and the way to the files that it names.

    ``notes`` collects the sentences for the output.
    """

    toml: TomlFile
    document: Document
    options: ReadOptions
    notes: list[str] = field(default_factory=list)
    _feeders: dict[Path, "Feeder"] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path, options: ReadOptions) -> Self:
        toml = TomlFile(path, options.encoding)
        toml.check_format(SCENARIO_FORMAT)
        document = toml.validate(Document)
        return cls(toml, document, replace(options, timezone=options.timezone or document.timezone))

    @property
    def zone(self) -> ZoneInfo:
        """The round's own zone, in which the period is stated and times are shown."""
        return zone_named(self.document.timezone or self.options.timezone or "UTC")

    def table(self, key: str, name: str, section: FileSection) -> tuple[Path, ReadOptions]:
        """The first two arguments of a reader."""
        return self.toml.file(key, name), section.over(self.options)

    def feeder(self, key: str, name: str) -> "Feeder":
        # OpenDSS is slow to import, and many scenarios have no feeder.
        from phaseledger.node.formats.feeder import read_feeder

        path = self.toml.file(key, name)
        same = path.resolve()
        if same not in self._feeders:
            with self.toml.at(key):
                self._feeders[same] = read_feeder(path)
            self.notes += self._feeders[same].script.notes
        return self._feeders[same]
