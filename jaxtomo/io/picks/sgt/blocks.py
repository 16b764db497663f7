"""The counted blocks of a .sgt file, as tables."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxtomo.core.errors import InputError
from jaxtomo.io.tables.columns import NUMBER, fields_of
from jaxtomo.io.tables.headings import Heading, parse_heading
from jaxtomo.io.tables.table import TextTable

IN_3D, IN_SECONDS, LENGTHS_IN = "points in 3-D", "times in seconds", "lengths in "
"""Comments after the counts. pyGIMLi ignores them, and they save our reader from guessing."""
_COUNT = re.compile(r"\d{1,12}", re.ASCII)
_LABEL = re.compile(r"\s*labels?\b", re.IGNORECASE)


class Block(NamedTuple):
    """A count of `expected` rows, the comments below it, and the rows. Lines count from 1."""

    line: int
    expected: int
    remark: str
    comments: list[tuple[int, list[str]]]
    lines: list[int]
    rows: list[tuple[str, ...]]


def is_sgt(lines: Sequence[str]) -> bool:
    """Tell whether the text starts with a lone count."""
    fields = next((fields for line in lines if (fields := fields_of(line))), ())
    return len(fields) == 1 and _COUNT.fullmatch(fields[0]) is not None


def read_blocks(path: str, lines: Sequence[str]) -> list[Block]:
    """Cut the text at its lone numbers, so that a wrong count is caught, not followed."""
    blocks: list[Block] = []
    for number, line in enumerate(lines, 1):
        fields = fields_of(line)
        if len(fields) == 1 and _COUNT.fullmatch(fields[0]) and not _awaits_lone_x(blocks):
            blocks.append(Block(number, int(fields[0]), line.partition("#")[2], [], [], []))
        elif fields:
            blocks[-1].lines.append(number)
            blocks[-1].rows.append(fields)
        elif blocks and not blocks[-1].rows and "#" in line:
            # Refrapy writes a literal \s between the names.
            names, _, remark = line.strip().lstrip("#").replace("\\s", " ").partition("#")
            names += " label" * bool(_LABEL.match(remark))
            blocks[-1].comments.append((number, re.sub(r"\s+(?=[(\[])", "", names).split()))
    for block, what in zip(blocks, ("points", "picks", "topography"), strict=False):
        if len(block.rows) != block.expected:
            end = f", up to line {block.lines[-1]}" if block.rows else ""
            raise InputError(
                f"{path}, line {block.line}: the count of {what} is {block.expected}, but "
                f"{len(block.rows)} rows follow{end}. Correct the count, or restore the rows."
            )
    if not blocks[0].rows or len(blocks) < 2 or not blocks[1].rows:
        raise InputError(
            f"{path}, line {blocks[:2][-1].line}: there are no picks. A .sgt file has a count of "
            "points and the points, then a count of picks and the picks."
        )
    if len(blocks) > 3:
        raise InputError(f"{path}, line {blocks[3].line}: a fourth count. Keep one survey a file.")
    return blocks


def _awaits_lone_x(blocks: list[Block]) -> bool:
    """Tell whether the points have only a column of x, of which some rows are still to come."""
    if len(blocks) != 1 or len(blocks[0].rows) >= blocks[0].expected:
        return False
    names = [[parse_heading(name).role for name in names] for _, names in blocks[0].comments]
    return ["x"] in names and all(len(row) == 1 for row in blocks[0].rows[:1])


def block_table(
    path: str, block: Block, line: int, headings: list[Heading], notes: list[str]
) -> TextTable:
    width = max(len(block.rows[0]), len(headings))
    for number, row in zip(block.lines, block.rows, strict=True):
        # A label may end any row, but a stray number means that the columns have slipped.
        if len(row) < len(headings) or (
            len(row) != len(block.rows[0]) and all_numbers(max(row, block.rows[0], key=len))
        ):
            raise InputError(
                f"{path}, line {number}: {len(row)} fields where {width} are expected "
                f"({' '.join(heading.text for heading in headings)}). Correct the row."
            )
    if any(len(row) > len(headings) for row in block.rows):
        notes.append(f"Fields after {headings[-1].text!r} have no name, and were ignored.")
    return TextTable(path, line, headings, block.lines, block.rows)


def all_numbers(fields: Sequence[str]) -> bool:
    return all(re.fullmatch(NUMBER, field) for field in fields)
