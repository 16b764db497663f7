"""interfaces.csv: the depth and the elevation of each interface along a section."""

from pathlib import Path

import numpy as np

from jaxtomo.io.files import FilePath, write_text
from jaxtomo.io.models.variables import Table

NAME, HEADING = "interfaces.csv", "x,interface,depth,elevation,depth_std"


def write_interfaces(folder: FilePath, grid: Table, layers: int) -> None:
    """Write the interfaces between the `layers` of a 2-D `grid`.

    With one layer the file has only its heading.
    """
    if "surface_depth" not in grid or "interface_depth" not in grid or "y" in grid:
        return
    x, surface, z = (grid[name].data for name in ("x", "surface_depth", "interface_depth"))
    spread = grid["interface_depth_std"].data if "interface_depth_std" in grid else np.nan * z
    lines = [HEADING]
    for index in range(layers - 1):
        for at, top, own, doubt in zip(x, surface, z[index], spread[index], strict=True):
            doubt = f"{doubt:.4g}" if np.isfinite(doubt) else ""
            lines.append(f"{at:.10g},{index + 1},{own - top:.7g},{0 - own:.7g},{doubt}")
    write_text(Path(folder, NAME), "\n".join(lines) + "\n")
