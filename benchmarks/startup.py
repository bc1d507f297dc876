"""What a user waits for: the first run, a later small run, the whole example, and `--help`."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from harness import Scorecard, median_seconds


def main() -> bool:
    """Time the installed command, starting from an empty cache of compiled kernels."""
    card = Scorecard()
    with tempfile.TemporaryDirectory() as folder:

        def run_command(*arguments: str) -> None:
            command = [Path(sys.executable).with_name("epiloom"), *arguments]
            environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}
            environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed wheel has its bytecode
            subprocess.run(command, env=environment, cwd=folder, check=True, capture_output=True)

        whole = partial(run_command, "run", "baden-wuerttemberg", "--overwrite")
        small = partial(whole, "--set", "people.size=10000", "--set", "replicates=5")
        card.at_most("first run, with compiling, seconds", median_seconds(small, 1), 45)
        card.at_most("later small run, with its report, seconds", median_seconds(small, 5), 4)
        card.note(
            "9 scenarios x 60 replicates, with the report", f"{median_seconds(whole, 3):.2f} s"
        )
        card.at_most("--help, seconds", median_seconds(partial(run_command, "--help"), 5), 0.5)
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
