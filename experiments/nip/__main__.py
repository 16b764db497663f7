"""Experiments with the nip method: `python experiments/nip NAME`."""

import runpy
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
NAMES = "models", "blocky", "speed"

if len(sys.argv) < 2 or sys.argv[1] not in NAMES:
    sys.exit(f"Name one of: {', '.join(NAMES)}.")
sys.path[0] = str(FOLDER.parent)
runpy.run_path(str(FOLDER / f"{sys.argv.pop(1)}.py"), run_name="__main__")
