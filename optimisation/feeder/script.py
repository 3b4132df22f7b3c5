"""What a feeder may tell OpenDSS to do.

OpenDSS never sees a user's text. It sees statements written afresh from the parsed words, and
only those that describe a network. A feeder record passes the same gate, since an auditor cannot
trust whoever wrote it.
"""

import re
from dataclasses import dataclass, field, replace

from phaseledger.optimisation.feeder.frequency import missing_default
from phaseledger.optimisation.feeder.syntax import Parser, Statement, Word, code_lines
from phaseledger.settlement.errors import InputError, Place

MAX_STATEMENTS = 500_000
MAX_SOLVES = 10
MAX_POINTS = 1_100_000  # two years of minutes


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_CLASSES = _names(
    "circuit linecode loadshape tshape priceshape xycurve growthshape wiredata cndata tsdata "
    "linespacing linegeometry xfmrcode line vsource isource load transformer autotrans regcontrol "
    "capacitor reactor capcontrol generator storage pvsystem swtcontrol invcontrol expcontrol "
    "storagecontroller"
)
_OBSERVERS = _names("monitor energymeter sensor spectrum tcc_curve")
_PROTECTION = _names("relay recloser fuse")
_PLAIN_COMMANDS = _names(
    "calcvoltagebases setkvbase setloadandgenkv enable disable open close makebuslist "
    "reprocessbuses"
)
_QUIET_COMMANDS = _names(
    "select buscoords latlongcoords giscoords setbusxy interpolate addbusmarker clearbusmarkers "
    "uuids buildy init reset sample cleanup"
)
_OUTPUT_COMMANDS = _names(
    "show plot export save dump help quit ? panel about get fileedit formedit voltages currents "
    "powers seqvoltages seqcurrents seqpowers losses phaselosses cktlosses totals classes "
    "userclasses zsc zsc10 zsc012 zscrefresh ysc puvoltages varvalues varnames alignfile top vdiff "
    "summary di_plot comparecases yearlycurves visualize closedi nodediff nodelist relcalc "
    "exportoverloads exportvviolations allpceatbus allpdeatbus totalpowers comhelp cvrtloadshapes"
)
_OPTIONS = _names(
    "defaultbasefrequency basefrequency frequency voltagebases loadmult genmult controlmode "
    "earthmodel loadmodel longlinecorrection allocationfactors cfactors"
)
_WRITES_FILES = _names("debugtrace memorymapping")
_LOADS_CODE = _names("usermodel userdata shaftmodel shaftdata dynadll dynadata")
_READS_FILES = _names("csvfile sngfile dblfile pqcsvfile")
# OpenDSS allocates by these counts without looking at them.
_LARGEST_COUNT = {
    **dict.fromkeys(("phases", "nphases", "nconds", "windings", "cond", "wdg", "winding"), 24),
    **dict.fromkeys(("numsteps", "seasons"), 100),
    "npts": MAX_POINTS,
}
# Inside a value, = would name a file and @ a variable.
_UNSAFE_VALUE = re.compile(r"[=\x00-\x08\x0a-\x1f\x7f\ud800-\udfff]|(?<![a-zA-Z0-9])@")
# A repeated group, or more than three repeats, can make a pattern run for ever.
_INTRICATE = re.compile(r"\)[*+{]|([*+?{][^*+?{]*){4}")
_NAME = re.compile(r"[^\s\"'=@\x00-\x1f\x7f\ud800-\udfff]{1,200}")


@dataclass
class Script:
    """The statements that may run, each with its origin, and what was left out.

    A ``legacy`` script is solved as rulebook 1 has it, so that its rounds audit as they always did:
    voltages to earth, no rating from a transformer's size, batteries without energy or controller,
    inverter controls that stay put under activation, and frequencies as they are written.
    """

    statements: list[tuple[Statement, Place]] = field(default_factory=list)
    left_out: dict[str, Place] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    bus_names: dict[str, str] = field(default_factory=dict)  # Other names for buses
    legacy: bool = False
    _solves: int = 0

    @classmethod
    def from_text(
        cls, text: str, name: str = "the feeder record", legacy: bool = False
    ) -> "Script":
        """A script that stands alone: it can name no file."""
        script, parser = cls(legacy=legacy), Parser()
        for number, line in code_lines(text):
            try:
                if statement := parser.parse(line):
                    script.admit(statement, Place(name, number))
            except InputError as error:
                raise error.at(name, number) from None
        script.finish()
        return script

    @property
    def text(self) -> str:
        return "".join(f"{statement}\n" for statement, _ in self.statements)

    @property
    def notes(self) -> list[str]:
        left_out = [f"{place}: left out {what}." for what, place in self.left_out.items()]
        return left_out + self.remarks

    def bus_named(self, name: str) -> str:
        return self.bus_names.get(name.lower(), name)

    def finish(self) -> None:
        """Call it once all is admitted."""
        if not self.legacy and (missing := missing_default(self.statements)):
            at, statement, place = missing
            self.statements.insert(at, (statement, place))
            self.remarks.append(
                f"{place}: solved at {statement.words[0].value} Hz throughout, as if Set "
                "DefaultBaseFrequency came before New Circuit."
            )

    def admit(self, statement: Statement, place: Place) -> None:
        """Keep the statement, leave it out, or refuse it."""
        verb = statement.verb
        if verb in ("clear", "clearall"):
            self._clear()
        elif verb in ("new", "edit", "batchedit"):
            self._admit_object(statement, place)
        elif verb in ("set", "solve"):
            self._admit_options(statement, place)
        elif verb in _PLAIN_COMMANDS:
            if not _is_about_absent_object(statement):
                self._keep(statement, place)
        elif verb in _OUTPUT_COMMANDS:
            self.left_out.setdefault(f"every {verb} command, which only gives output", place)
        elif verb not in _QUIET_COMMANDS:
            raise InputError(
                f"a feeder may not use the command {verb}",
                "Remove the line; a feeder file only describes a network.",
            )

    def _clear(self) -> None:
        """As in OpenDSS, the default frequency outlasts Clear."""
        self.statements = [
            (statement, place)
            for statement, place in self.statements
            if statement.verb == "set" and statement.words[0].name == "defaultbasefrequency"
        ][-1:]
        self._solves = 0

    def _admit_options(self, statement: Statement, place: Place) -> None:
        for word in statement.words:
            if word.name in _OPTIONS:
                self._keep(Statement("set", (word,)), place)
            else:
                self.left_out.setdefault(f"the option {word.name}", place)
        if statement.verb == "solve":
            # A file may solve and then switch its controls off, to fix the taps where they are.
            self._solves += 1
            if self._solves <= MAX_SOLVES:
                self._keep(Statement("solve"), place)
            else:
                self.left_out.setdefault(f"every Solve after the first {MAX_SOLVES}", place)

    def _admit_object(self, statement: Statement, place: Place) -> None:
        kind = statement.kind
        if kind in _PROTECTION:
            _refuse_open_protection(statement)
            self.left_out.setdefault(f"every {kind}: protection is taken to stay closed", place)
        elif kind in _CLASSES and not (self.legacy and kind == "storagecontroller"):
            _check_name(statement)
            words = tuple(word for word in statement.words if self._allows(kind, word, place))
            self._keep(replace(statement, words=words), place)
        elif kind not in _OBSERVERS:
            raise InputError(
                f"the class {kind} is not supported", "Model it as a load or a generator."
            )

    def _allows(self, kind: str, word: Word, place: Place) -> bool:
        if word.name in _LOADS_CODE:
            raise InputError(f"{word.name} would load a program library", "Use a built-in model.")
        if word.name in _READS_FILES:
            raise InputError(f"{word.name} names a file", "Write the values in its place.")
        saves = word.name == "action" and kind.endswith("shape") and word.value[0] not in "nN"
        if saves or word.name in _WRITES_FILES:
            self.left_out.setdefault(f"the property {word.name}, which works on files", place)
            return False
        if word.name in ("tdaily", "tyearly"):
            self.left_out.setdefault("temperature shapes: PV keeps its stated temperature", place)
            return False
        if word.name in _LARGEST_COUNT:
            _check_count(word)
        return word.name != "spectrum"

    def _keep(self, statement: Statement, place: Place) -> None:
        for word in statement.words:
            if _UNSAFE_VALUE.search(word.value) or not re.fullmatch(r"[\w%-]*", word.name):
                raise InputError(
                    f"the value {word.value[:40]!r} names a file or a variable, or is not text",
                    "Write the value itself.",
                )
        if len(self.statements) >= MAX_STATEMENTS:
            raise InputError(f"the feeder has over {MAX_STATEMENTS:,} commands", "Reduce it.")
        self.statements.append((statement, place))


def _check_name(statement: Statement) -> None:
    name = statement.name
    if not _NAME.fullmatch(name):
        raise InputError(
            f"{name[:40]!r} cannot name a {statement.kind}", "Use no blanks, quotes, = or @."
        )
    if statement.verb == "batchedit" and _INTRICATE.search(name):
        raise InputError(f"the pattern {name[:40]!r} is too intricate", "Use several BatchEdits.")


def _check_count(word: Word) -> None:
    largest = _LARGEST_COUNT[word.name]
    match = re.fullmatch(r"([0-9]{1,9})(\.0*)?", word.value.strip())
    if not match or not 1 <= int(match[1]) <= largest:
        raise InputError(
            f"{word.name}={word.value[:20]} is out of range",
            f"Give a whole number from 1 to {largest}.",
        )


def _refuse_open_protection(statement: Statement) -> None:
    for word in statement.words:
        if word.name in ("action", "state") and re.search(r"\b[ot]", word.value.lower()):
            raise InputError(
                f"{statement.kind} {statement.name} is open",
                "Open its line instead: Open Line.NAME 1.",
            )


def _is_about_absent_object(statement: Statement) -> bool:
    kind = statement.words[0].value.lower().partition(".")[0] if statement.words else ""
    if kind in _PROTECTION and statement.verb == "open":
        raise InputError(f"a {kind} is opened", "Open its line instead: Open Line.NAME 1.")
    return kind in _OBSERVERS | _PROTECTION
