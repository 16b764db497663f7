"""r.in: the numbers in Fortran namelists."""

import re
from pathlib import Path

from jaxtomo.core.errors import InputError
from jaxtomo.io.files import read_text

_GROUP = re.compile(r"^[ \t]*[&$](?!end)\w+(.*?)(?:[&$]end|/|(?=[&$])|\Z)", re.I | re.S | re.M)
_NAME = re.compile(r"([a-z]\w*)\s*(?:\(\s*(\d+)[\d\s:]*\))?\s*=", re.I)
_VALUE = re.compile(r"([^\s,]+)\s*,?|,")
_IGNORED = re.compile(r"""'[^'\n]*'|"[^"\n]*"|!.*""")
_LONGEST = 100_000


class Rin:
    """The settings of an r.in, whichever namelist has them. Only those asked for are checked."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._assignments: dict[str, list[tuple[int, int, str]]] = {}
        text = _IGNORED.sub("", read_text(path))
        for group in _GROUP.finditer(text):
            names = list(_NAME.finditer(text, *group.span(1)))
            ends = [name.start() for name in names[1:]] + [group.end(1)]
            for name, end in zip(names, ends, strict=False):
                line = text.count("\n", 0, name.start()) + 1
                assignment = line, int(name[2] or 1) - 1, text[name.end() : end]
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
        for line, index, text in self._assignments.get(name, []):
            for token in _VALUE.findall(text):
                repeat, _, value = token.rpartition("*")
                try:
                    count = int(repeat or 1)
                    if not 0 < count <= _LONGEST or re.search("[ai]", value, re.I):  # nan, inf
                        raise ValueError
                    if value:  # a null value leaves its entry as it was
                        number = float(value.lower().replace("d", "e"))
                        entries |= dict.fromkeys(range(index, index + count), number)
                except ValueError:
                    raise InputError(
                        f"{self.path}, line {line}: {token[:40]!r} in {name} is not a number. "
                        "Correct it."
                    ) from None
                index += count
        return entries

    def error(self, name: str, message: str) -> InputError:
        """Return an error about the last assignment to `name`."""
        return InputError(f"{self.path}, line {self._assignments[name][-1][0]}: {message}")
