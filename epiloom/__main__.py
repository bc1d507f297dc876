"""The entry point of the `epiloom` command and of `python -m epiloom`."""

import gc
import sys

from abm_core.caches import give_matplotlib_a_cache
from abm_core.errors import InputError
from epiloom import cli, terminal


def main() -> None:
    """Run the command. Wrong input ends with status 2, and a system error with 1."""
    terminal.accept_any_character()
    give_matplotlib_a_cache()
    gc.set_threshold(100_000, 5, 5)  # or collecting garbage takes a fifth of a short run
    try:
        cli.app(prog_name="epiloom")
    except InputError as error:
        terminal.show_error(str(error))
        sys.exit(2)
    except (OSError, MemoryError) as error:
        cause = str(error) if isinstance(error, OSError) else "Out of memory"
        terminal.show_error(
            f"{cause}. Earlier results are untouched, and --resume goes on from here."
        )
        sys.exit(1)
    except SystemExit as stop:
        if stop.code == 130:
            terminal.show_error("Interrupted. Add --resume to the same command to go on.")
        raise
    finally:
        gc.freeze()  # no need to collect on the way out


if __name__ == "__main__":
    main()
