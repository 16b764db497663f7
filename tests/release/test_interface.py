"""Programs and scripts that were written against a release keep working."""

from pathlib import Path

from tests.release import describe

LISTS = Path(__file__).parent.glob("version_*/interface.txt")
RELEASED = {line for path in LISTS for line in path.read_text().splitlines()}
WITHDRAWN = {"jaxtomo.Settings(norm): positional or keyword 9, default 'l2'"}
"""The changelog has the upgrade step for each of these."""


def current():
    return {*describe.public_names(), *describe.commands()}


def test_every_released_name_argument_command_and_flag_is_still_there():
    assert len(RELEASED) > 700
    assert sorted(RELEASED - WITHDRAWN - current()) == []


def test_no_released_function_or_command_has_a_new_required_argument():
    def owner(line):
        return line.split("(")[0] if line.startswith("jaxtomo.") else " ".join(line.split()[:2])

    released = set(map(owner, RELEASED))
    added = [line for line in current() - RELEASED if line.endswith("required")]
    assert [line for line in added if owner(line) in released] == []
