"""What the command prints. Users' text is never read as markup."""

import codecs
import io
import sys
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

import epiloom
from abm_core.report.page import Answer

_SPELLINGS = {
    "\N{RIGHTWARDS ARROW}": "->",
    "\N{GREATER-THAN OR EQUAL TO}": ">=",
    "\N{LESS-THAN OR EQUAL TO}": "<=",
    "\N{PLUS-MINUS SIGN}": "+/-",
    "\N{MULTIPLICATION SIGN}": "x",
    "\N{MINUS SIGN}": "-",
    "\N{EN DASH}": "-",
    "\N{EM DASH}": "-",
    "\N{HORIZONTAL ELLIPSIS}": "...",
    "\N{NO-BREAK SPACE}": " ",
    "\N{EURO SIGN}": "EUR",
    "\N{LATIN SMALL LETTER SHARP S}": "ss",
}
_SPELL_OUT = "epiloom.spell_out"
_MOST_TOPICS, _LONGEST_TOPIC = 10, 400  # of those that say what was read; in characters


def _spell(character: str) -> str:
    """Write a character in ASCII: by a spelling of ours, without its accent, or as an escape."""
    letter = unicodedata.normalize("NFD", character)[0]
    if letter.isascii() and letter.isalpha():
        return letter
    return _SPELLINGS.get(character) or character.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spell, error.object[error.start : error.end])), error.end


codecs.register_error(_SPELL_OUT, _spell_out)


def accept_any_character() -> None:
    """Have stdout and stderr spell out characters that their encoding lacks, and not fail."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELL_OUT)


def _console(stderr: bool = False) -> Console:
    console = Console(markup=False, highlight=False, emoji=False, stderr=stderr)
    if not console.is_terminal:  # a log should not have its lines broken
        console.width = 1000
    return console


def _printable(text: str) -> str:
    """Return text as it will be written, so that columns are laid out for its true width."""
    text = "".join(c if c.isprintable() or c == "\n" else " " for c in text)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _SPELL_OUT).decode(encoding)


def say(text: str) -> None:
    """Print a line."""
    _console().print(_printable(text), soft_wrap=True)


def show_error(text: str) -> None:
    """Print an error."""
    _console(stderr=True).print(Text("Error:", "bold red"), _printable(text), soft_wrap=True)


def show_result(result: "epiloom.Result", folder: Path) -> None:
    """Print what was read, the answer and warnings, where the report is, and what to run next."""
    _show_what_was_read(result._what_was_read())
    _show_answer(result._answer())
    _show_warnings(result.warnings)
    say(f"Report: {(folder / 'report.html').resolve()}")
    for step in result._next_steps(folder):
        say(step)


def _show_what_was_read(topics: Mapping[str, str]) -> None:
    def brief(text: str) -> str:
        """Cut from the middle, as the end says what was left out."""
        half = _LONGEST_TOPIC // 2
        return f"{text[:half]} ... {text[-half:]}" if len(text) > _LONGEST_TOPIC + 5 else text

    shown = {title: brief(text) for title, text in list(topics.items())[:_MOST_TOPICS]}
    if more := len(topics) - len(shown):
        shown["And"] = f"{more:,} more, which the report lists"
    if shown:
        show_topics(shown)
        say("")


def show_check(topics: Mapping[str, str]) -> None:
    """Print what `Study.check` returned."""
    show_topics({title: text for title, text in topics.items() if title != "Warnings"})
    _show_warnings(topics.get("Warnings", "").splitlines())
    say("The study is ready to run.")


def _show_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        _console().print(Text("Note:", "bold yellow"), _printable(warning))


def show_topics(topics: Mapping[str, str]) -> None:
    """Print texts beside their titles."""
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for title, text in topics.items():
        table.add_row(Text(_printable(title)), Text(_printable(text)))
    _print_table(table)


def _print_table(table: Table) -> None:
    console = _console()
    with console.capture() as capture:
        console.print(table)
    console.file.write("".join(f"{line.rstrip()}\n" for line in capture.get().splitlines()))


def _show_answer(answer: Answer) -> None:
    """Print the table with which a report opens. The small type beside numbers goes in brackets."""
    _, caption, grid = answer
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(grid.titles):
        is_text = index < grid.text_columns
        table.add_column(
            Text(_printable(title)), justify="left" if is_text else "right", overflow="fold"
        )
    for row in grid.rows:
        cells = []
        for index, cell in enumerate(row):
            main, _, detail = _printable(cell).partition("\n")
            shown = f" ({detail})" if detail and index >= grid.text_columns else ""
            cells.append(Text.assemble(main, (shown, "dim")))
        table.add_row(*cells)
    _console().print(_printable(caption))
    _print_table(table)
