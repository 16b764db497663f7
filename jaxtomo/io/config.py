"""TOML config files, whose keys and types are those of the settings' dataclasses."""

import dataclasses
import difflib
import json
import math
import re
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from jaxtomo.core.errors import InputError
from jaxtomo.core.phase import parse_phase
from jaxtomo.io.files import FilePath, read_text

Place = tuple[str | int, ...]
"""The keys and indices that lead to a value, such as `("stages", 0, "refine")`."""

_SCALARS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


class _Refused(Exception):
    """A value cannot be used. `problem` is a sentence, or the dataclass that has no such key."""

    def __init__(self, place: Place, problem: str | type) -> None:
        self.place, self.problem = place, problem


def read_config(path: FilePath, root: type) -> Any:
    """Build the dataclass `root` from a TOML file."""
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")  # as copied from a web page
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error))
        where, problem = (f", line {found[2]}", found[1]) if found else ("", error)
        raise InputError(
            f"{path}{where}: this is not TOML ({problem}). Write `key = value`, once for each "
            "key, with text in straight quotes, numbers as 0.5, and true or false in lower case."
        ) from None
    try:
        return _build(root, table, ())
    except _Refused as refused:
        line, problem = _line(text, refused.place), refused.problem
        if isinstance(problem, type):
            problem = _unknown(str(refused.place[-1]), problem, root)
        raise InputError(f"{path}{f', line {line}' if line else ''}: {problem}") from None


def _build(kind: Any, table: dict[str, Any], place: Place) -> Any:
    hints, values = get_type_hints(kind), {}
    for key, value in table.items():
        if key not in hints:
            raise _Refused((*place, key), kind)
        try:
            values[key] = _convert(hints[key], value, (*place, key))
        except TypeError:
            problem = f"`{key}` must be {_wanted(hints[key], key)}, not {_shown(value)}."
            raise _Refused((*place, key), problem) from None
    try:
        return kind(**values)
    except InputError as error:
        named = re.findall(r"`(\w+)`", str(error))[:1]
        raise _Refused((*place, *named), str(error)) from None


def _convert(hint: Any, value: Any, place: Place) -> Any:
    """Convert `value` to the type `hint`, or raise a TypeError."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        for part in parts:
            with suppress(TypeError):
                return _convert(part, value, place)
    elif origin is tuple and isinstance(value, list):
        if parts[-1] is ...:
            # An empty list of points is refused here; the dataclass checks an empty list of tables.
            parts = parts[:1] * (len(value) or not dataclasses.is_dataclass(parts[0]))
        if len(parts) == len(value):
            return tuple(_convert(parts[i], item, (*place, i)) for i, item in enumerate(value))
    elif origin is Mapping and isinstance(value, dict):
        return {name: _phase(code, (*place, name)) for name, code in value.items()}
    elif dataclasses.is_dataclass(hint) and isinstance(value, dict):
        return _build(hint, value, place)
    elif hint is float and type(value) in (int, float):
        with suppress(OverflowError):
            if not math.isnan(value):
                return float(value)
    elif value in parts if origin is Literal else type(value) is hint:
        return value
    raise TypeError


def _phase(code: Any, place: Place) -> str:
    if isinstance(code, list) and code and all(isinstance(leg, str) for leg in code):
        code = " ".join(code)
    if not isinstance(code, str):
        raise _Refused(
            place,
            f'The phase `{place[-1]}` must be a code in quotes, such as "2.1", or a list of legs, '
            f'such as ["P1d", "P1u"], not {_shown(code)}. A name with a dot needs quotes too.',
        )
    try:
        parse_phase(code)
    except InputError as error:
        raise _Refused(place, str(error)) from None
    return code


def _wanted(hint: Any, key: str) -> str:
    """Describe the type `hint` in the words of a config file."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        return " or ".join(_wanted(part, key) for part in parts if part is not NoneType)
    if origin is Literal:
        return "one of " + ", ".join(map(_shown, parts))
    if origin is not tuple:
        return _SCALARS.get(hint, f"a table headed [{key}]")
    if dataclasses.is_dataclass(parts[0]):
        return f"tables, each headed [[{key}]]"
    return "a list of [x, z] points" if parts[-1] is ... else f"a list of {len(parts)} numbers"


def _shown(value: Any) -> str:
    """Return `value` as a message quotes it."""
    if type(value) is float:
        return str(value)
    text = json.dumps(value, default=str, ensure_ascii=False)
    return "a table" if isinstance(value, dict) else text[:60] + "..." * (len(text) > 60)


def _tables(root: type) -> Iterator[tuple[Any, str]]:
    """Yield each dataclass of settings, and where its keys go in a file."""

    def within(hint: Any) -> list[Any]:
        return [hint, *(inner for part in get_args(hint) for inner in within(part))]

    yield root, "at the top of the file, before any table"
    for key, hint in get_type_hints(root).items():
        for kind in filter(dataclasses.is_dataclass, within(hint)):
            yield kind, f"under [{key}]" if kind is hint else f"under [[{key}]]"


def _unknown(key: str, kind: Any, root: type) -> str:
    """Return the message for a key that `kind` lacks, with a guess at what was meant."""
    tables, known = dict(_tables(root)), list(get_type_hints(kind))
    problem = f"`{key}` is not a key {tables[kind]}."
    if homes := [home for other, home in tables.items() if key in get_type_hints(other)]:
        return f"{problem} Did you mean to put it {' or '.join(homes)}?"
    if close := difflib.get_close_matches(key.lower(), known, 1):
        return f"{problem} Did you mean `{close[0]}`?"
    return f"{problem} The keys there are {', '.join(known)}."


def _line(text: str, place: Place) -> int | None:
    """Find the first line that sets `place`, or else the closest table around it.

    The text is searched because tomllib keeps no line numbers.
    """

    def names(dotted: str) -> Place:
        return tuple("".join(n) for n in re.findall(r"\"([^\"]*)\"|'([^']*)'|([\w-]+)", dotted))

    lines: dict[Place, int] = {}
    table, seen = (), Counter()
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)([\w\s.\"'-]+)\]", line):
            table = names(header[2])
            if header[1] == "[[":
                seen[table] += 1
                table = (*table, seen[table] - 1)
            here = table
        elif key := re.match(r"([^=#{]+)=", line):
            here = table + names(key[1])
        else:
            continue
        for length in range(len(here)):
            lines.setdefault(here[: length + 1], number)
    return next((lines[place[:n]] for n in range(len(place), 0, -1) if place[:n] in lines), None)
