"""What the commands read from the text of an option, and how they print a note."""

import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from bayeslgp.errors import InputError


def say(options: Namespace, notes: Iterable[str]) -> None:
    for note in () if options.quiet else notes:
        print(f"note: {note}", file=sys.stderr)


def split(text: str | None) -> list[str]:
    return [part.strip() for part in (text or "").split(",") if part.strip()]


def ids_or_file(given: str | None) -> Path | list[str] | None:
    """A file of ids, or the ids with commas between."""
    if given is None:
        return None
    return Path(given) if Path(given).is_file() or Path(given).suffix in (".txt", ".csv") else split(given)


def pairs(given: list[str], option: str) -> list[tuple[str, str]]:
    if bad := [text for text in given if "=" not in text]:
        raise InputError(f"{option} takes a name, = and a value, not {bad[0]!r}. See --help.")
    return [(name.strip(), value.strip()) for name, _, value in (text.partition("=") for text in given)]


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
