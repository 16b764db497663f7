"""The line that pyGIMLi does not finish, which is stopped at 21 times our slower time."""

import tempfile

from benchmark.lines import line, ours, theirs


def main():
    with tempfile.TemporaryDirectory() as cache:
        empty, filled = (ours([line("GESP19LP1")], cache, "--layers", "1") for _ in range(2))
    print(
        f"jaxtomo: {empty:.1f} s with an empty cache, {filled:.1f} s with a filled one", flush=True
    )
    taken = theirs(line("GESP19LP1"), limit := 21 * max(empty, filled))
    print(f"pyGIMLi: {'stopped' if taken == limit else 'finished'} after {taken:.0f} s")
