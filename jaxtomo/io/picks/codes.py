"""Picks whose phases are whole-number codes, as RAYINVR and tomo2d have them."""

from collections import Counter

from jaxtomo.io.tables.headings import Heading
from jaxtomo.io.tables.table import Table


def read_codes(table: Table) -> list[int]:
    """The column named "code"."""
    codes = table.numbers("code")
    table.refuse("code", codes % 1 != 0, "which is not a whole number. Correct it.")
    return [int(code) for code in codes]


def add_phases(
    table: Table, codes: list[int], phases: list[str], notes: list[str]
) -> dict[str, list[str]]:
    """Give `table` the phase of each pick, rejecting those with "". Returns the extra columns."""
    table.headings |= {role: Heading(role, role) for role in ("phase", "valid")}
    table.cells |= {"phase": phases, "valid": ["1" if phase else "0" for phase in phases]}
    counts = sorted(Counter(zip(codes, phases, strict=True)).items())
    notes += [f"Code {code} was read as {phase}." for (code, phase), _ in counts if phase]
    if parked := [f"{count:,} of code {code}" for (code, phase), count in counts if not phase]:
        notes.append(f"Picks with no phase are kept, but marked as rejected: {', '.join(parked)}.")
    return {"code": [str(code) for code in codes]}
