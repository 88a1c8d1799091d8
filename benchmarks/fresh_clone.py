"""`make run` on a fresh clone of this checkout, against the same of the first release.

    FIRST_RELEASE=path/to/a/checkout python benchmarks/fresh_clone.py

Each clone is of the checkout's last commit, and starts with empty caches of its own. This one goes
first, so that a cache on the way to the package index can only help the first release.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CACHES = ["XDG_CACHE_HOME", "PIP_CACHE_DIR", "UV_CACHE_DIR", "MPLCONFIGDIR", "PREFECT_HOME"]
INHERITED = {"PYTHONPATH", "VIRTUAL_ENV", "VENV", "MAKEFLAGS", "NUMBA_CACHE_DIR", "PREFECT_API_URL"}


def make_run(checkout):
    """The seconds until the installation is done, and until the run is."""
    with tempfile.TemporaryDirectory() as folder:
        clone = Path(folder) / "clone"
        git = ["git", "-c", "advice.detachedHead=false", "clone", "--quiet"]
        subprocess.run([*git, checkout, clone], check=True)
        environment = {name: value for name, value in os.environ.items() if name not in INHERITED}
        environment |= {name: str(Path(folder) / name.lower()) for name in CACHES}
        start = time.time()
        done = subprocess.run(
            ["make", "run", f"PYTHON={sys._base_executable}"],
            cwd=clone,
            env=environment,
            capture_output=True,
            text=True,
        )
        total = time.time() - start
        if done.returncode or not (clone / "runs/vortex/report.html").exists():
            sys.exit(f"make run failed in a clone of {checkout}:\n{done.stdout}{done.stderr}")
        marks = [clone / ".venv" / name for name in ("runnable", "installed")]
        return max(mark.stat().st_mtime for mark in marks if mark.exists()) - start, total


def main():
    if not (first := os.environ.get("FIRST_RELEASE")):
        print("Skipped the fresh clones: FIRST_RELEASE names no checkout of the first release.")
        return
    totals = []
    for label, checkout in ("this checkout", Path(__file__).parents[1]), ("first release", first):
        installing, total = make_run(Path(checkout).resolve())
        print(f"{label}: {total:.0f} s, {installing:.0f} s of them installing", flush=True)
        totals.append(total)
    print(f"make run on a fresh clone takes {totals[0] / totals[1]:.2f} × the first release's time")


if __name__ == "__main__":
    main()
