"""Installs from a wheel, an sdist and a git URL, and does the main job outside the checkout."""

import json
import math
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
UV = (sys.executable, "-m", "uv", "--quiet")
SDIST_HOLDS = {
    "LICENSE",
    "README.md",
    "docs",
    "examples",
    "nestedsp",
    "plugins",
    "tests",
    "tox.ini",
}


def run(*command: object, cwd: Path) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, f"{' '.join(words)} exited with {done.returncode}:\n{done.stderr}"
    return done.stdout


def check_contents(wheel: Path, sdist: Path) -> None:
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    sources = {
        path.relative_to(ROOT).as_posix()
        for path in (ROOT / "nestedsp").rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert packed == sources, f"the wheel and the package differ in {packed ^ sources}"
    with tarfile.open(sdist) as archive:
        top = {Path(name).parts[1] for name in archive.getnames()}
    assert top >= SDIST_HOLDS, f"the sdist lacks {SDIST_HOLDS - top}"


def check_install(source: str, folder: Path) -> None:
    """Without extras, so that a dependency that is not declared shows."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    run(*UV, "venv", "--python", sys.executable, "venv", cwd=folder)
    run(*UV, "pip", "install", "--python", folder / "venv", source, cwd=folder)
    program = folder / "venv" / ("Scripts" if sys.platform == "win32" else "bin") / "nestedsp"

    def nestedsp(line: str) -> Any:
        return json.loads(run(program, *line.split(), "--json", cwd=folder))

    expected = nestedsp("solve examples/brewery --method extensive")["objective"]
    for line in (
        "solve examples/brewery",
        "evpi examples/brewery --workers 1 --checkpoint run.h5",
        "resume run.h5",
    ):
        result = nestedsp(line)
        assert result["status"] == "optimal", (line, result)
        assert math.isclose(result["objective"], expected, rel_tol=2e-6), (line, result, expected)
    assert nestedsp("sample examples/brewery --iterations 2")["status"] == "sampled"
    print(f"ok: {source}", flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        # This builds the sdist, and then the wheel from it.
        run(*UV, "build", "--python", sys.executable, "--out-dir", scratch, cwd=ROOT)
        (wheel,), (sdist,) = scratch.glob("*.whl"), scratch.glob("*.tar.gz")
        check_contents(wheel, sdist)
        sources = {"wheel": str(wheel), "sdist": str(sdist), "git": f"git+{ROOT.as_uri()}"}
        for label, source in sources.items():
            check_install(source, scratch / label)


if __name__ == "__main__":
    main()
