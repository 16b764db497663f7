"""Experiments with the crosswell method: `python experiments/crosswell NAME`."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from launch import launch

launch(Path(__file__).resolve().parent, ("paper", "wells", "speed"))
