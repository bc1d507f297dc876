"""Where the `epiloom` command starts, which `python -m epiloom` is too."""

from abm_core.caches import give_matplotlib_a_cache
from epiloom import cli, terminal


def main() -> None:
    """Fit this process to its terminal and its home folder, and run the command."""
    terminal.accept_any_character()
    give_matplotlib_a_cache()
    cli.main()


if __name__ == "__main__":
    main()
