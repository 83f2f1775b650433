"""Faults and unsupported features: each names its file, line, text, cause and fix."""

import gzip
import pickle

import pytest

from nestedsp.errors import InputError, UnsupportedError
from tests.support.smps_samples import CORE, EXPLICIT_TIME, SECTIONS, STOCH, TIME, read, stoch

FILES = {
    "core": ("core", CORE),
    "time": ("time", TIME),
    "explicit": ("time", EXPLICIT_TIME),
    **{kind: ("stoch", stoch(text)) for kind, text in SECTIONS.items()},
}

# The file, text to replace once, its replacement, the line at fault, and part of the message.
FAULTS = [
    ("core", "BAL2      1.0", "BALL2 1.0", 10, "Did you mean 'BAL2'"),
    ("core", "BAL2      1.0", "bal2 1.0", 10, "differ only in case"),
    ("core", "BAL2      1.0", "CAP 1.0", 10, "first is on line 9"),
    ("core", "BAL2      1.0", "BAL2", 10, "column row value"),
    ("core", "0.9", "0,9", 14, "decimal comma"),
    ("core", "0.9", "1,234.5", 14, "thousands separator"),
    ("core", "0.9", "NaN", 14, "NaN"),
    ("core", "0.9", "1_0", 14, "expected a number"),
    ("core", "0.9", "1e30", 14, "is infinite"),
    ("core", " E  BAL2", " E  CAP", 6, "duplicate row"),
    ("core", " E  BAL2", " Q  BAL2", 6, "unknown row type"),
    ("core", "RHS       DEM3", "RHS       DEM2", 18, "duplicate RHS value"),
    ("core", "DEM3      6.0", "DEM3", 18, "set row value"),
    ("core", "DEM3      6.0", "DEM3 1e30", 18, "no value can meet"),
    ("core", "RNG       DEM2", "RNG       COST", 20, "cannot have a range"),
    ("core", "RANGES", "RNAGES", 19, "Did you mean 'RANGES'"),
    ("core", "RANGES", "RHS", 19, "a second RHS"),
    ("core", "UP BND       KEEP", "UP BND       KEPT", 22, "Did you mean 'KEEP'"),
    ("core", " UP BND", " XX BND", 22, "unknown bound type"),
    ("core", "ENDATA", " UP BND KEEP 3\nENDATA", 23, "duplicate UP bound"),
    ("core", "ENDATA", "ENDATA\nQSECTION", 24, "text after ENDATA"),
    ("core", "ROWS", "OBJSENSE\n    MAXX\nROWS", 3, "Did you mean 'MAX'"),
    ("core", "ROWS", "OBJNAME CAP\nROWS", 3, "not an N row"),
    ("core", "NAME", "My model\nNAME", 1, "unknown section 'My'"),
    ("time", "SELL", "SEL", 4, "Did you mean 'SELL'"),
    ("time", "DEM3", "DEM4", 5, "unknown row"),
    ("time", "T3", "T2", 5, "duplicate period"),
    ("time", "T3", "", 5, "column row period"),
    ("time", "LATE", "BUY", 5, "sort the core by period"),
    ("time", "PERIODS", "PERIODS EXPLICT", 2, "Did you mean 'EXPLICIT'"),
    ("time", "PERIODS", "PERIODS EXPLICIT", 3, "belong under `PERIODS IMPLICIT`"),
    ("explicit", "EXPLICIT", "", 3, "column row period"),
    ("explicit", "COLUMNS\n", "", 6, "COLUMNS missing"),
    ("explicit", "LATE      T3", "LATE T4", 7, "unknown period"),
    ("explicit", "KEEP", "SELL", 9, "duplicate period for column"),
    ("indep", "INDEP", "INDPE", 2, "Did you mean 'INDEP'"),
    ("indep", "DISCRETE", "DISCRETE ADDS", 2, "Did you mean 'ADD'"),
    ("indep", "LATE", "LATTE", 5, "Did you mean 'LATE'"),
    ("indep", "T2", "T9", 3, "unknown period"),
    (
        "indep",
        "DEM2      4.0            T2        0.25\n    RHS       DEM2",
        "CAP 4 T2 .25\n RHS CAP",
        3,
        "only in 'T2'",
    ),
    ("indep", "T3", "T2", 6, "period differs"),
    ("indep", "0.75", "0.5", 3, "sum to 0.75"),
    ("indep", "0.75", "-0.75", 4, "is negative"),
    ("indep", "0.75", "75", 4, "above 1"),
    ("indep", "0.75", "75%", 4, "percentage"),
    ("indep", "0.75", "nan", 4, "NaN"),
    ("indep", "ENDATA", "    RHS DEM2 1 T2 1\nENDATA", 7, "first starts on line 3"),
    ("indep", "ENDATA", "    RHS CAP 1 .5\n    RHS CAP 2 .5\nENDATA", 7, "first period"),
    ("blocks", "DEM2      7.0", "BAL2 7", 8, "not in the first outcome"),
    ("blocks", "T2        0.6", "0.6", 7, "period is missing"),
    ("blocks", " BL MARKET    T2        0.4\n", "", 3, "starts with BL"),
    ("blocks", "UP BND", "FR BND", 6, "cannot be random"),
    ("blocks", "UP BND", "   BND", 6, "type is missing"),
    ("blocks", "UP BND", "UP BDN", 6, "Did you mean 'BND'"),
    ("blocks", "KEEP      DEM3      0.5", "UP BND LATE 0.5", 10, "finite value in the core"),
    ("scenarios", "B         A", "B         C", 7, "listed too late, on line 9"),
    ("scenarios", "ROOT", "ROT", 3, "Did you mean 'ROOT'"),
    ("scenarios", "SC C", "SC A", 9, "duplicate scenario"),
    ("scenarios", "DEM3      9.0", "DEM2 9", 8, "before it branches"),
    ("scenarios", "DEM3      9.0", "DEM3 9 DEM3 9", 8, "duplicate value"),
    ("scenarios", "DEM3      9.0", "DEM3 nan", 8, "NaN"),
    ("scenarios", "DEM3      9.0", "DEM3 9,5", 8, "decimal comma"),
    ("scenarios", "DEM3      9.0", "DEM3 inf", 8, "cannot be inf"),
    ("scenarios", "DEM3      9.0", "DEM3 9 1", 8, "name row value"),
    ("scenarios", "0.5            T2", "0.5 T1", 9, "second root"),
    ("scenarios", "0.5 ", "0.4 ", 2, "sum to 0.9"),
    ("nodes", "TOP       0.4", "HIGH 0.4", 4, "listed too late"),
    ("nodes", "TOP       0.4", "ROOT 0.4", 4, "second root"),
    ("nodes", "0.5            H1", "0.5 LOW", 12, "of another period"),
    ("nodes", "H2        HIGH", "H2 H1", 12, "below the time file's last period"),
    ("nodes", "DEM2      7.0", "DEM3 7", 8, "its own period only"),
    ("nodes", "0.6", "0.3", 4, "children of 'TOP' sum to 0.7"),
    ("continuous", "0.25", "-1", 3, "variance is negative"),
    ("continuous", "5.0", "1.0", 5, "lower end is above"),
    ("continuous", "8.0", "0", 9, "must be positive"),
    ("continuous", "T3        3.0", "T3 1e-320", 7, "must be positive"),
    ("continuous", "2.0            T2", "100 T2", 11, "overflow"),
    ("mvnormal", "B         0.5", "B 1.5", 7, "between -1 and 1"),
    ("mvnormal", "B         0.5", "C 0.5", 7, "unknown component"),
    ("mvnormal", "CR\n    A         B         0.5", "CV\n    A B 7", 3, "semidefinite"),
    ("lintr", "RV COIN", "RV COINS", 14, "Did you mean 'COIN'"),
    ("lintr", "DEM2      2.0", "BAL2 2", 15, "not an entry of this block"),
    ("lintr", "    Q                   0.0", "    COIN 0 1\n    Q 0", 6, "duplicate distribution"),
]

REFUSALS = [
    *(
        ("indep", "INDEP", f"{word}\n    RHS DEM2 1 2\nINDEP", 2, f"{word} sections")
        for word in ("CHANCE", "ICC", "SIMPLE", "ROBUST", "PLINQUAD", "STOCHI", "INST", "SVARS")
    ),
    *(
        ("core", "ENDATA", f"{word}\nENDATA", 23, f"{word} sections")
        for word in ("QSECTION", "QUADOBJ", "QMATRIX", "ARCS", "SUPPLY", "DEMAND", "SOS")
    ),
    ("core", " UP BND", " SC BND", 22, "semicontinuous"),
    ("core", "COLUMNS", "COLUMNS\n    S 'MARKER' 'SOSORG'", 9, "SOSORG"),
    ("core", "DEM3      1.0", "CAP 1", 15, "linking rows"),
    ("scenarios", "LATE      COST", "LATE DEM2", 6, "linking rows"),
    ("scenarios", "LATE      COST", "LATE KEEP", 6, "quadratic"),
    ("scenarios", "FX BND", "UI BND", 11, "--relax-integers"),
    ("scenarios", "ENDATA", "INDEP DISCRETE\nENDATA", 12, "mix SCENARIOS and INDEP"),
    ("nodes", "CP L1        LOW       1.0            'CORFIL'", "MK L1 LOW 1\nROWS", 9, "MK nodes"),
    ("indep", "DISCRETE", "SUB", 2, "user routines, such as the distribution 'SUB'"),
    ("blocks", "DISCRETE", "MYBLOCK", 2, "user routines"),
    ("lintr", "RV P", "HV P", 16, "HV lines"),
]


@pytest.mark.parametrize(
    ("kind", "case"),
    [(InputError, case) for case in FAULTS] + [(UnsupportedError, case) for case in REFUSALS],
    ids=lambda x: f"{x[0]}-{x[4]}" if isinstance(x, tuple) else x.__name__,
)
def test_errors(tmp_path, kind, case):
    file, old, new, line, message = case
    role, text = FILES[file]
    assert old in text
    text = text.replace(old, new, 1)
    with pytest.raises(InputError) as caught:
        read(tmp_path, **{role: text})
    error = pickle.loads(pickle.dumps(caught.value))
    assert message in str(error)
    assert type(error) is kind
    assert (error.file, error.line) == (str(tmp_path / f"shop.{role[:3]}"), line)
    assert error.text == text.split("\n")[line - 1].strip()


@pytest.mark.parametrize("file", ["core", "time", "indep", "blocks", "scenarios", "lintr"])
def test_a_file_cut_anywhere_is_refused(tmp_path, file):
    role, text = FILES[file]
    for length in range(len("STOCH"), len(text) - 1, 7):
        with pytest.raises(InputError, match="cut short"):
            read(tmp_path, **{role: text[:length]})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"\x7fELF\x02\x01\x01", "not a text file"),
        (b"PK\x03\x04....", "zip archive"),
        (gzip.compress(STOCH.encode())[:-20], "damaged or cut short"),
        (b"BZh91AY&SYnonsense", "damaged or cut short"),
        (b"\xfd7zXZ\x00nonsense", "damaged or cut short"),
        (STOCH.encode("utf-16")[:-1], "not valid UTF-16"),
    ],
    ids=range(7),
)
def test_unreadable_bytes(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, stoch=data)


def test_an_error_in_a_fixed_layout_is_not_blamed_on_its_blanks(tmp_path):
    with pytest.raises(InputError, match="NaN"):
        read(
            tmp_path, CORE.replace("BAL2 ", "BAL 2").replace("BAL2", "BAL 2").replace("0.9", "nan")
        )


def test_a_name_shared_by_a_column_and_a_set_is_ambiguous(tmp_path):
    core = CORE.replace("    RHS ", "    LATE")
    with pytest.raises(InputError, match="ambiguous"):
        read(tmp_path, core, stoch=STOCH.replace("RHS ", "LATE"))
