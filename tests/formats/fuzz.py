"""Fuzzes one of the three parsers with atheris. Not part of the test suite.

    pip install atheris
    python -m tests.formats.fuzz core|time|stoch CORPUS_FOLDER -max_total_time=300

Any input must give an InputError, or a problem that is sound and survives writing and reading.
"""

import random
import re
import sys
import tempfile
import warnings
from pathlib import Path

import atheris
import numpy as np

import nestedsp.problem.assemble  # noqa: F401 (imported before the instrumenting, which slows it)

with atheris.instrument_imports(include=["nestedsp.smps"]):
    from nestedsp.errors import InputError
    from nestedsp.formats.smps import write_smps
    from nestedsp.formats.smps.reader import parse_smps
    from nestedsp.formats.smps.records import Source
    from nestedsp.formats.source import decode
    from nestedsp.processes import conditioning

from tests.support import smps_samples as samples

ROLES = ("core", "time", "stoch")
EXAMPLE = Path(__file__).parents[2] / "examples" / "brewery"
PROBLEMS = [
    *((samples.CORE, samples.TIME, samples.stoch(text)) for text in samples.SECTIONS.values()),
    (samples.CORE, samples.EXPLICIT_TIME, samples.STOCH),
    (samples.CORE, re.sub(".*T3\n", "", samples.TIME), samples.stoch("")),
    tuple(EXAMPLE.with_suffix(suffix).read_text() for suffix in (".cor", ".tim", ".sto")),
]
WORDS = sorted(
    {word for problem in PROBLEMS[:-1] for text in problem for word in text.split()}
    | set(re.findall(r"\S+", "0 -1 1e30 -inf nan 1e-320 9e19 1D2 1,5 $ * MI PL FR BV UI LO MK MAX"))
    | set(re.findall(r"\S+", "OBJSENSE OBJNAME 'MARKER' 'INTORG' 'INTEND' SCEN MULT CHANCE"))
)
LINES = sorted({line for problem in PROBLEMS[:-1] for text in problem for line in text.split("\n")})


def mutate(data, max_size, seed):
    """Mostly edits whole words and lines, which gets far deeper than editing bytes."""
    rng = random.Random(seed)
    if rng.random() < 0.25 or len(data) < 2:
        return atheris.Mutate(data, max_size)
    lines = data[1:].split(b"\n")
    here, move = rng.randrange(len(lines)), rng.random()
    if move < 0.15:
        del lines[here : here + rng.choice([1, 1, 2, 5])]
    elif move < 0.4:
        lines.insert(here, rng.choice([rng.choice(lines), rng.choice(LINES).encode()]))
    else:
        parts = re.split(rb"( +)", lines[here])
        spot, word = 2 * rng.randrange(len(parts) // 2 + 1), rng.choice(WORDS).encode()
        parts[spot] = rng.choice([word, word, word, b"", parts[spot] + b" " + word])
        lines[here] = b"".join(parts)
    return (data[:1] + b"\n".join(lines))[:max_size]


def check(data, role, folder):
    """The first byte picks the problem whose file of this role the rest replaces."""
    if not data:
        return
    texts = list(PROBLEMS[data[0] % len(PROBLEMS)])
    try:
        texts[role] = decode(data[1:], "fuzzed")
        problem, _ = parse_smps(*map(Source, ROLES, texts), relax_integers=data[0] >= 128)
    except InputError:
        return
    conditioning.warnings(problem)
    if problem.scenarios is not None and problem.scenarios < 500:
        arrays, constant = samples.extensive_arrays(problem)
        assert not any(np.isnan(array).any() for array in [*arrays, constant])
        write_smps(problem, folder / "copy")
        samples.assert_same(problem, samples.read_quietly(folder / "copy"))


def main():
    role, corpus = ROLES.index(sys.argv[1]), Path(sys.argv[2])
    corpus.mkdir(parents=True, exist_ok=True)
    for number, problem in enumerate(PROBLEMS):
        (corpus / f"seed{number}").write_bytes(bytes([number]) + problem[role].encode())
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as folder:
        options = [sys.argv[0], "-timeout=20", f"-artifact_prefix={corpus}-", *sys.argv[2:]]
        atheris.Setup(options, lambda x: check(x, role, Path(folder)), custom_mutator=mutate)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
