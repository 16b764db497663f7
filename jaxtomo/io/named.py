"""CSV files of named columns other than picks, read as forgivingly as picks are."""

import os
import re
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxtomo.core.errors import InputError
from jaxtomo.io.files import FilePath, read_text
from jaxtomo.io.picks.csv import find_header, read_text_table
from jaxtomo.io.tables.headings import Header, Heading, parse_heading, parse_unit
from jaxtomo.io.tables.table import TextTable

_VERTICAL = "z", "depth", "elevation"
_WITH_UNIT = re.compile(r"(.*?)\s*(?:[(\[/](.*?)[)\]]?|_(m|ft|km|deg))?")
_TEXT = ("horizon", "well", "source_well", "receiver_well", "phase", "valid")


def read_named(path: FilePath, spellings: Mapping[str, str], layout: str) -> TextTable:
    """Read the table below the line that names the most known columns.

    Args:
        path: The CSV file.
        spellings: For each role besides those of picks, its other names without punctuation.
        layout: A description of the columns that are wanted, for messages.
    """
    name, lines = os.fspath(path), read_text(path).split("\n")
    header = find_named(lines, spellings)
    if header is None:
        raise InputError(f"{name}, line 1: there are no known headings. The columns are {layout}.")
    if not any(line.strip(" \t,;") for line in lines[header.line :]):
        raise InputError(f"{name}, line {header.line}: there are no rows below the headings.")
    table = read_text_table(name, lines, header, [])
    numeric = [key for key, heading in table.headings.items() if heading.role and key not in _TEXT]
    table.convert_decimal_commas(numeric, certain=header.separator == ";")
    return table


def find_named(lines: Sequence[str], spellings: Mapping[str, str]) -> Header | None:
    """Find the row of headings, given the `spellings` of `read_named`."""
    roles = {
        alias: role
        for role, others in spellings.items()
        for alias in (role.replace("_", ""), *others.split())
    }

    def heading(text: str) -> Heading:
        match = _WITH_UNIT.fullmatch(text.strip().lower()[:100])
        if match and (role := roles.get(re.sub(r"[\W_]", "", match[1]))):
            return Heading(text.strip(), role, parse_unit(match[2] or match[3] or ""))
        return parse_heading(text)

    return find_header(lines, heading, bool)


def require(table: TextTable, keys: Sequence[str], layout: str) -> None:
    """Raise an `InputError` if the table lacks any of these columns."""
    if missing := [key for key in keys if key not in table]:
        raise table.error(f"there is no column for {', '.join(missing)}. The columns are {layout}.")


def groups(table: TextTable, key: str) -> dict[str, Int[np.ndarray, " row"]]:
    """Return the rows of each name in a column, in the order of the file."""
    names = np.array(table.text(key))
    table.refuse(key, names == "", "but every row needs a name there.")
    return {name: np.flatnonzero(names == name) for name in dict.fromkeys(names.tolist())}


def vertical_key(table: TextTable, layout: str) -> str:
    """Return which one of z, depth and elevation the table has."""
    found = [key for key in _VERTICAL if key in table]
    if len(found) != 1:
        raise table.error(f"give one column of z, depth or elevation. The columns are {layout}.")
    return found[0]


def positions(table: TextTable, layout: str) -> Float[np.ndarray, "row axis"]:
    """Return x, y if the table has it, and depth."""
    require(table, ["x"], layout)
    vertical = vertical_key(table, layout)
    points = table.lengths([*(key for key in "xy" if key in table), vertical], [])[0]
    if vertical == "elevation":
        points[:, -1] = 0.0 - points[:, -1]
    return points
