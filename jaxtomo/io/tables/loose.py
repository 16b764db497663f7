"""Rows of numbers that have no headings to show their separator."""

import re

from jaxtomo.io.tables.columns import NUMBER

COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")  # but not a spreadsheet's #REF!


def is_row(line: str, most_words: int = 1) -> bool:
    """Tell whether a line has numbers, and few other cells. A title has more words."""
    words = re.findall(r'[^\s,;|"]+', COMMENT.sub("", line[:1000]).replace("\N{MINUS SIGN}", "-"))
    numbers = sum(re.fullmatch(NUMBER, word) is not None for word in words)
    return numbers >= max(len(words) - most_words, 1)


def separator_of(row: str) -> str | None:
    """Return the separator of a row of numbers, or None for white space."""
    spaced = re.search(r'[\d.]"?\s+"?[-+.\d\N{MINUS SIGN}]', row)
    return next((mark for mark in ";|\t" if mark in row.strip()), None if spaced else ",")


def cells_of(line: str, separator: str | None) -> list[str]:
    line = line.rstrip(" \t,;")
    if separator == "," and '"' in line:  # quotes may hold a decimal comma
        return [a or b for a, b in re.findall(r'"([^"]*)"|([^,"\s][^,"]*)', line)]
    return [cell.strip(' "') for cell in line.lstrip(" \t").split(separator)]
