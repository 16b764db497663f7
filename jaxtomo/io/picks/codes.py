"""Picks whose phases are whole-number codes, as RAYINVR and tomo2d have them."""

from collections import Counter

from jaxtomo.io.tables.table import TextTable


def read_codes(table: TextTable) -> list[int]:
    """Read the column named "code" as whole numbers."""
    codes = table.numbers("code")
    table.refuse("code", codes % 1 != 0, "which is not a whole number. Correct it.")
    return [int(code) for code in codes]


def add_phases(
    table: TextTable, codes: list[int], phases: list[str], notes: list[str]
) -> dict[str, list[str]]:
    """Add each pick's phase to `table`, reject picks with none, and return the extra columns."""
    table.add("phase", phases)
    table.add("valid", ["1" if phase else "0" for phase in phases])
    counts = sorted(Counter(zip(codes, phases, strict=True)).items())
    notes += [f"Code {code} was read as {phase}." for (code, phase), _ in counts if phase]
    if unused := [f"{count:,} of code {code}" for (code, phase), count in counts if not phase]:
        notes.append(f"Picks with no phase are kept, but marked as rejected: {', '.join(unused)}.")
    return {"code": [str(code) for code in codes]}
