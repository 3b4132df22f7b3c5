import os
import struct
from pathlib import Path

import pytest

from phaseledger.node.formats.feeder import read_feeder, read_script
from phaseledger.optimisation.feeder.circuit import Feeder, Loading
from phaseledger.optimisation.feeder.script import Script
from phaseledger.optimisation.feeder.shapes import Window
from phaseledger.settlement.errors import InputError
from tests.optimisation.feeder import samples
from tests.optimisation.feeder.mutations import mutated
from tests.optimisation.feeder.samples import EVERY_CLASS, HEAD, SMALL, TAIL


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes files into an empty folder, which is also the working directory."""
    monkeypatch.chdir(tmp_path)

    def files(main, **others):
        for name, content in {"main.dss": main, **others}.items():
            (path := tmp_path / name).parent.mkdir(exist_ok=True)
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "main.dss"

    return files


def load_w(feeder, window=None):
    return round(feeder.solve(Loading(window)).point_va.real.sum())


def test_lines_that_show_or_write_are_left_out_with_a_note(write, tmp_path):
    lines = (
        "New LoadShape.s npts=1 mult=[1] act=dblsave\nNew Generator.g bus1=end kw=0 deb=yes\n"
        "New Monitor.m Line.main 1\n~ action=save\nNew EnergyMeter.e Line.main 1 action=zonedump\n"
        "Set DemandInterval=true Recorder=yes Log=yes DataPath=made Editor=touch Tracec=yes\n"
        "Solve mode=yearly number=9\nsho voltages\nPlot profile\nexp voltages out.csv\n"
        "Save circuit dir=saved\nDump\nFileEdit main.dss\nBusCoords absent.csv\n"
    )
    feeder = read_feeder(write(SMALL + lines))
    assert load_w(feeder) == 10_000
    assert [path.name for path in tmp_path.iterdir()] == ["main.dss"]
    notes = " ".join(feeder.script.notes)
    assert "line 13: left out every show command" in notes
    assert all(word in notes for word in ("plot", "export", "datapath", "debugtrace", "action"))


@pytest.mark.parametrize(
    "line",
    [
        "DOScmd touch marker",
        "dos touch marker",
        '"DOScmd" touch marker',
        "var @run=DOScmd\n@run touch marker",
        "AlignFile main.dss\nDistribute kw=1 file=marker",
        "New Generator.g bus1=end UserModel=marker",
        "New Generator.g bus1=end\n~ userm=marker",
        "New Generator.g bus1=end dynout=x h=1 d=1 marker",
        "New Storage.s bus1=end\nStorage.s.DynaDLL=marker",
        "New Generator.g bus1=end\nBatchEdit Generator..* ShaftM=marker",
        "NewActor",
    ],
)
def test_what_would_run_code_is_refused_even_in_a_nested_file(write, tmp_path, line):
    main = write(HEAD + "Redirect a.dss\n" + TAIL, **{"a.dss": "red b.dss", "b.dss": line})
    with pytest.raises(InputError) as caught:
        read_feeder(main)
    assert caught.value.place.file.endswith("b.dss")
    assert caught.value.place.line == len(line.splitlines())
    assert not (tmp_path / "marker").exists()


@pytest.mark.parametrize(
    "line",
    [
        "Redirect other.dss",
        "cd elsewhere",
        "New LoadShape.s npts=1 mult=(file=numbers.csv)",
        "New LoadShape.s npts=1 csv=numbers.csv",
        "Set VoltageBases=(dblfile=numbers.dbl)",
        "Edit Load.home kw=@lastfile",
        "New Line.l phases=2000000000",
    ],
)
def test_a_feeder_record_can_name_no_file_and_no_huge_size(line):
    with pytest.raises(InputError, match="the feeder record, line 6"):
        Script.from_text(SMALL + line)


def test_files_are_found_as_on_windows_and_the_working_directory_stays(write, tmp_path):
    others = {"Parts/Net.DSS": HEAD + "Redirect more", "Parts/more.dss": "Load.home.kw=3"}
    main = write("Compile (parts\\net.dss)\nRedirect MORE.dss\n" + TAIL, **others)
    assert load_w(read_feeder(main)) == 3000
    assert Path.cwd() == tmp_path


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_feeder_reads_in_the_encodings_that_editors_save(write, encoding):
    text = ("! Sør, 20 °C\n" + SMALL).replace("\n", "\r\n")
    assert load_w(read_feeder(write(text.encode(encoding)))) == 10_000


def test_the_language_s_shorthands_mean_what_they_mean_to_opendss(write):
    main = write(
        HEAD + "/* New Load.gone bus1=end\n kw=99 */\nvar @size=4\n"
        "new object=Load.b 1 end.2 0.23 @size 0.9 // by position\n"
        "New Load.c like=b, bus1 = 'end.3'\nEdit Load.b vminp=0.7\nm kw=(3 2 *) ! six\n"
        "Select Load.home\nmore pf=0.8\nset loadmu=0.5\n" + TAIL
    )
    expected = samples.voltages_pu(samples.plain_opendss(main))
    assert samples.ours_pu(read_feeder(main).solve()) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("shape", "content"),
    [
        ("npts=2 interval=12 mult=(file=p)", "0.5\n0.25\n9\n"),
        ("npts=9 interval=12 mult=[file=p, col=2, header=yes]", "h,kw\r\n1,0.5\r\n2,0.25\r\n"),
        ("interval=12 csvfile=p", "0.5\n0.25\n"),
        ("npts=2 interval=12 pqcsvfile=p", "0.5,0\n0.25,0.1\n"),
        ("npts=4 interval=0 csvfile=p", "0,0.5\n12,0.5\n12,0.25\n24,0.25\n"),
        ("npts=2 interval=12 mult=(sngfile=p)", struct.pack("<2f", 0.5, 0.25)),
        ("npts=2 interval=12 dblfile=p", struct.pack("<2d", 0.5, 0.25)),
    ],
)
def test_a_profile_in_a_file_is_written_into_the_script(write, shape, content):
    main = write(f"{HEAD}New LoadShape.s {shape}\nEdit Load.home daily=s\n{TAIL}", p=content)
    text = read_script(main).text
    main.with_name("p").unlink()
    feeder = Feeder.from_text(text)
    assert [load_w(feeder, Window(hour * 3600, 3600)) for hour in (3, 15)] == [5000, 2500]


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("Redirect absent.dss", r"main.dss, line 4: the file 'absent.dss' is missing"),
        ("Redirect main.dss", "line 4: main.dss includes itself"),
        ("Redirect pipe", "line 4: .*not a plain file"),
        ("New LoadShape.s mult=(file=gone.csv)", "line 4: the file 'gone.csv' is missing"),
        ("New LoadShape.s mult=(file=p)", "p, line 2, column 1: there is no number"),
        ("New Line.l linecode=absent", "line 4: OpenDSS refuses this: .*absent"),
        ("New Line.l lenght=1", "line 4: 'lenght' is not a property of line"),
        ("New XYCurve.c xarray=[0 1] yarray=[1 1]", "line 4: OpenDSS (crashes on|refuses) this"),
        ('BatchEdit "Load.(h+)+x" kw=1', "line 4: the pattern .* is too intricate"),
        ("New Fuse.f Line.main state=[open open open]", "line 4: fuse f is open"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(write, tmp_path, line, complaint):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match=complaint):
        read_feeder(write(f"{HEAD}{line}\n{TAIL}", p="1\nlots\n"))


def test_a_damaged_script_is_refused_or_flattens_to_a_fixed_point(write):
    kept = 0
    for seed in range(1500):
        try:
            text = read_script(write(mutated(EVERY_CLASS, seed))).text
        except InputError as error:
            place = error.place
        else:
            kept += 1
            assert Script.from_text(text).text == text, seed
            continue
        assert place.line, seed
    assert 500 < kept < 1400


def test_a_damaged_feeder_solves_or_is_refused_and_writes_nothing(write, tmp_path):
    solved = 0
    for seed in (149, 333, 468, 1411, *range(70)):  # The first four crash OpenDSS.
        try:
            read_feeder(write(mutated(EVERY_CLASS, seed))).solve(Loading(Window(0, 900)))
        except InputError:
            continue
        solved += 1
    assert 5 < solved < 60
    assert [path.name for path in tmp_path.iterdir()] == ["main.dss"]
