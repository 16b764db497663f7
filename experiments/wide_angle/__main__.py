"""Comparisons with RAYINVR, tomo2d and closed forms: `python experiments/wide_angle NAME`."""

import sys
from importlib import import_module
from pathlib import Path

sys.path[:1] = [str(folder) for folder in Path(__file__).resolve().parents[1:3]]

NAMES = "jobs", "flags", "stacks", "export", "tomo2d", "converted"

if len(sys.argv) < 2 or sys.argv[1] not in NAMES:
    sys.exit(f"Name one of: {', '.join(NAMES)}.")
import_module(f"wide_angle.{sys.argv.pop(1)}")
