"""The same problem, however its files are typed, saved, packed or named."""

import bz2
import gzip
import lzma
import re
import unicodedata

import pytest

from nestedsp.errors import InputError, NestedspWarning
from nestedsp.formats.smps import read_smps
from tests.support.smps_samples import (
    CORE,
    EXPLICIT_TIME,
    SECTIONS,
    STOCH,
    TIME,
    assert_same,
    read,
    save,
    stoch,
)

KEYWORDS = r"(?m)^[A-Z]+|^ [A-Z]{1,2}\b|DISCRETE|EXPLICIT|MULTIPLY|ROOT|CORFIL"


def rename(**names):
    def change(text):
        for old, new in names.items():
            text = re.sub(
                rf"(?m)(?<= ){old}( +|$)", lambda m, new=new: new.ljust(len(m[0]) - 1) + " ", text
            )
        return text

    return change


FORMS = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "ctrl-z": lambda text: text + "\x1a",
    "tabs": lambda text: re.sub(" +", "\t", text),
    "single blanks": lambda text: re.sub(" +", " ", text),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n \t\n"),
    "comments": lambda text: text.replace("\n", " $ why\n*\x1b note\n! more\n# ENDATA\n   * x\n"),
    "all indented": lambda text: " *note\n" + re.sub("(?m)^", " ", text),
    "first header indented": lambda text: "  " + text,
    "headers indented": lambda text: re.sub("(?m)^(?=[A-Z])", "  ", text) + "* end\n",
    "nothing indented": lambda text: re.sub("(?m)^ +", "", text),
    "one data line not indented": lambda text: re.sub(r"\n +(?=RHS .*\d)", "\n", text, count=1),
    "codes a column late": lambda text: re.sub("(?m)^ (?=[A-Z])", "  ", text),
    "NAME as first header": lambda text: re.sub("^.*", "NAME other", text),
    "no problem name": lambda text: text.replace("SHOP", ""),
    "lower-case keywords": lambda text: re.sub(KEYWORDS, lambda m: m[0].lower(), text),
    "D exponents": lambda text: re.sub(r"(\d\.\d+)", r"\1D+00", text),
    "minus signs": lambda text: text.replace("-", "\N{MINUS SIGN}"),
    "no set names": lambda text: re.sub("RHS(?= +(CAP|DEM3 +6))|BND", "", text),
    "names with blanks": rename(DEM2="DEM 2", DEM3="DEM 2 B", KEEP="BUY 2", BND="MY BND"),
    "period names with blanks": lambda text: re.sub(r" T(\d)", r"\tStage \1", text),
    "names like numbers": rename(DEM2="1", DEM3="2E3", KEEP="3", A="1", B="2", T2="2"),
    "names like keywords": rename(KEEP="SC", LATE="UP", SELL="BL", DEM2="RHS", DEM3="DEMAND"),
    "names like headers": rename(SELL="ROWS", LATE="TIME", BUY="NAME", T1="ROOT", DEM3="MARKER"),
    "names that differ in case": rename(DEM3="dem2", KEEP="buy"),
    "long names": lambda text: text.replace("DEM", "demand[north,2030]" * 4),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(tmp_path, form):
    kinds = ("indep", TIME), ("blocks", EXPLICIT_TIME), ("scenarios", TIME), ("nodes", TIME)
    for kind, time in kinds:
        texts = CORE, time, stoch(SECTIONS[kind])
        assert_same(read(tmp_path, *map(FORMS[form], texts)), read(tmp_path, *texts))


SAVED = {
    **{
        encoding: lambda text, encoding=encoding: text.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text).encode(),
    "stray byte": lambda text: b"* caf\xe9\n" + text.encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode("utf-16")),
    "xz": lambda text: lzma.compress(text.encode()),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("file", range(3))
def test_encodings_and_packing(tmp_path, saved, file):
    texts = [text.replace("DEM2", "Bé€ü") for text in (CORE, TIME, STOCH)]
    texts[file] = SAVED[saved](texts[file])
    problem = read(tmp_path, *texts)
    assert problem.core.row_names[1] == "Bé€ü"
    assert_same(problem, read(tmp_path))


def test_small_quirks_of_the_core_and_time_file(tmp_path):
    core = CORE.replace("RHS\n", "RHS RHS\n").replace("BOUNDS", "    RHS CAP 20\nBOUNDS")
    core = re.sub(r"(?s)(RHS RHS.*)(RANGES\n.*?\n)", r"\2\1", core)
    time = TIME.replace("CAP ", "COST").replace("PERIODS", "PERIODS LP")
    with pytest.warns(NestedspWarning, match="the same both times"):
        assert_same(read(tmp_path, core, time), read(tmp_path))


def test_a_stoch_file_without_first_header_needs_no_endata(tmp_path):
    with pytest.warns(NestedspWarning, match="check that it is complete"):
        assert_same(read(tmp_path, stoch=SECTIONS["scenarios"]), read(tmp_path))


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "my files (2)"
    folder.mkdir()
    save(folder, stem="v1.2")
    return folder


def test_ways_to_name_a_problem(tmp_path, folder):
    expected = read(tmp_path)
    (folder / "v1.2.cor").rename(folder / "v1.2.MPS")
    (folder / "v1.2.sto").unlink()
    (folder / "v1.2.Stoch.GZ").write_bytes(gzip.compress(STOCH.encode()))
    (folder / "._v1.2.tim").write_bytes(b"\0\5")
    listing = tmp_path / "list.SMPS"
    listing.write_text("* three\nshop.sto\n\nmy files (2)\\v1.2.MPS\n$HOME\\data\\shop.tim\n")
    for name, text in zip("abc", (STOCH, CORE, TIME), strict=True):
        (tmp_path / f"{name}.txt").write_text(text)
    three = [folder / f"v1.2.{extension}" for extension in ("tim", "Stoch.GZ", "MPS")]
    unmarked = sorted(tmp_path.glob("*.txt"))
    for paths in ([folder], [str(folder / "v1.2")], three, three[:1], [listing], unmarked):
        assert_same(read_smps(*paths), expected)


def test_several_stoch_files_are_listed_and_chosen_by_stem(folder):
    (folder / "other.sto").write_text(stoch(SECTIONS["indep"]))
    with pytest.raises(InputError, match=r"several stoch files: other.sto, v1.2.sto"):
        read_smps(folder)
    assert (read_smps(folder / "other").scenarios, read_smps(folder / "v1.2").scenarios) == (4, 3)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["v1.3"], "Did you mean 'v1.2'"),
        (["v1.2.cor", "v1.2.tim"], "one path or three"),
        (["v1.2.cor", "v1.2.tim", "v1.2.tim"], "several time files"),
        (["v1.2.cor", "v1.2.tim", "v1.2.stx"], r"(?s)no such file.*'v1.2.sto'"),
        (["v1.2.cor", "v1.2.tim", "."], "not a file"),
        (["lone.mps"], "found no time file"),
        (["bad.smps"], r"bad.smps:2: no such file"),
        (["short.smps"], "this names 1"),
        ([".."], "no SMPS files"),
        (["x" * 5000], "cannot read|no such file"),
    ],
)
def test_wrong_paths(folder, names, message):
    (folder / "lone.mps").write_text(CORE)
    (folder / "bad.smps").write_text("v1.2.cor\nv1.tim\n")
    (folder / "short.smps").write_text("v1.2.cor\n")
    with pytest.raises(InputError, match=message):
        read_smps(*(folder / name for name in names))
