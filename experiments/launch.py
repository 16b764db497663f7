"""Running the experiment that the command line names, from a folder of several."""

import runpy
import sys


def launch(folder, names):
    if len(sys.argv) < 2 or sys.argv[1] not in names:
        sys.exit(f"Name one of: {', '.join(names)}.")
    runpy.run_path(str(folder / f"{sys.argv.pop(1)}.py"), run_name="__main__")
