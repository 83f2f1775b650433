"""Runs the tutorials whose names contain any of the arguments, or all, each in a scratch folder."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def passes(tutorial: Path) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "examples", Path(folder, "examples"))
        start = time.monotonic()
        done = subprocess.run(
            [sys.executable, tutorial],
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=600,
        )
    if done.returncode:
        print(done.stdout)
    verdict = "FAILED" if done.returncode else "ok"
    print(f"{tutorial.name}: {verdict} in {time.monotonic() - start:.0f} s", flush=True)
    return done.returncode == 0


def main(words: list[str]) -> int:
    tutorials = sorted((ROOT / "tutorials").glob("*.py"))
    results = [passes(path) for path in tutorials if any(word in path.name for word in words)]
    print(f"{sum(results)} passed, {len(results) - sum(results)} failed")
    return 0 if results and all(results) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or [""]))
