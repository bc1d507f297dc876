"""The one exception that users see, and the wording that its messages share."""

import difflib
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """Something that the user supplied is wrong. The message says where, and how to correct it.

    Example:
        >>> try:
        ...     epiloom.Study.example("hambug")
        ... except epiloom.InputError as error:
        ...     print(error)
        There is no example "hambug". Did you mean "hamburg"?
    """


def quote(value: object) -> str:
    """Return a user's value in quotes, short and printable enough for a message."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value)[:200])
    return f'"{text[:77]}..."' if len(text) > 80 else f'"{text}"'


def listed(names: Sequence[str], most: int = 8) -> str:
    """Return the first few of some names, and how many more there are."""
    shown = ", ".join(name if name.isalnum() else quote(name) for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


def closest(name: str, known: Iterable[str]) -> str | None:
    """Return the known name that a name may be a misspelling of, if there is one."""
    by_folded = {option.casefold(): option for option in known}
    close = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.7)
    return by_folded[close[0]] if close else None


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the closest known name, or else lists the known names."""
    by_folded = {option.casefold(): option for option in known}
    if (close := closest(name, by_folded.values())) is not None:
        return f"Did you mean {quote(close)}?"
    if not by_folded:
        return "There are none to choose from."
    options = list(by_folded.values())
    more = f" and {len(options) - 16} more" if len(options) > 16 else ""
    return f"Choose from: {', '.join(options[:16])}{more}."
