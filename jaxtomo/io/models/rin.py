"""r.in: the numbers in Fortran namelists."""

import re
from collections.abc import Sequence
from pathlib import Path

from jaxtomo.core.errors import InputError
from jaxtomo.io.files import read_text

_NAMELISTS = "pltpar", "axepar", "trapar", "invpar"
_GROUP = re.compile(r"^[ \t]*[&$](?!end)(\w+)(.*?)(?:[&$]end|/|(?=[&$])|\Z)", re.I | re.S | re.M)
_NAME = re.compile(r"([a-z]\w*)\s*(?:\(\s*(\d+)[\d\s:]*\))?\s*=", re.I)
_VALUE = re.compile(r"([^\s,]+)\s*,?|,")
_QUOTED = re.compile(r"'[^'\n]*'|\"[^\"\n]*\"")
_IGNORED = re.compile(f"{_QUOTED.pattern}|!.*")
_LONGEST = 100_000


def is_rin(lines: Sequence[str]) -> bool:
    """Tell whether the text has RAYINVR's namelist for ray tracing."""
    return any(re.match(r"\s*[&$]trapar\b", line, re.I) for line in lines[:1000])


class Rin:
    """The settings of an r.in, whichever namelist has them. Only those asked for are checked.

    As in RAYINVR, only the first namelist of each name is read.

    Attributes:
        path: The file.
        lines: Its text.
        last_line: The line in which the last of those namelists ends.
        skipped: The name and the line of each namelist that was not read.
        names: The names of the settings in each namelist.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._text, self.last_line = path, read_text(path), 0
        self.lines, self.skipped = self._text.split("\n"), list[tuple[str, int]]()
        self.names: dict[str, list[str]] = {}
        self._assignments: dict[str, list[tuple[int, int, slice]]] = {}
        # Blanks stand in for strings and comments, so that positions stay those of the file.
        self._bare = text = _IGNORED.sub(lambda match: " " * len(match[0]), self._text)
        groups = list(_GROUP.finditer(text))
        known = any(group[1].lower() in _NAMELISTS for group in groups)
        for group in groups:
            title = group[1].lower()
            if title in self.names or (known and title not in _NAMELISTS):
                self.skipped.append((title, self._line(group.start(1))))
                continue
            names = list(_NAME.finditer(text, *group.span(2)))
            self.names[title] = [name[1].lower() for name in names]
            self.last_line = self._line(group.end())
            ends = [name.start() for name in names[1:]] + [group.end(2)]
            for name, end in zip(names, ends, strict=False):
                assignment = self._line(name.start()), int(name[2] or 1) - 1, slice(name.end(), end)
                self._assignments.setdefault(name[1].lower(), []).append(assignment)
        if not self._assignments:
            raise InputError(f"{path}, line 1: no namelist such as &trapar follows. Move it away.")

    @classmethod
    def beside(cls, path: str) -> "Rin | None":
        """Read the r.in in the folder of `path`, if there is one."""
        other = Path(path).with_name("r.in")
        return cls(other) if other.is_file() else None

    def __getitem__(self, name: str) -> dict[int, float]:
        """Return the entries of an array that were given a value, by index from 0."""
        entries: dict[int, float] = {}
        for line, index, part in self._assignments.get(name, []):
            for token in _VALUE.findall(self._bare[part]):
                repeat, _, value = token.rpartition("*")
                try:
                    count = int(repeat or 1)
                    if not 0 < count <= _LONGEST or re.search("[ai]", value, re.I):  # nan, inf
                        raise ValueError
                    if value:  # a null value leaves its entry as it was
                        number = float(value.lower().replace("d", "e"))
                        if abs(number) > 1e15 or not 0 <= index <= _LONGEST:
                            raise ValueError
                        entries |= dict.fromkeys(range(index, index + count), number)
                except ValueError:
                    raise InputError(
                        f"{self.path}, line {line}: {token[:40]!r} in {name} is not a number. "
                        "Correct it."
                    ) from None
                index += count
        return entries

    def number(self, name: str, default: float = 0.0) -> float:
        """Return the value of a setting that is not an array."""
        return self[name].get(0, default)

    def string(self, name: str, default: str) -> str:
        """Return the value of a setting that is text in quotes."""
        found = [_QUOTED.search(self._text[part]) for *_, part in self._assignments.get(name, [])]
        return found[-1][0][1:-1].strip() if found and found[-1] else default

    def error(self, name: str, message: str) -> InputError:
        """Return an error about the last assignment to `name`."""
        return InputError(f"{self.path}, line {self._assignments[name][-1][0]}: {message}")

    def _line(self, position: int) -> int:
        return self._text.count("\n", 0, position) + 1
