"""MkDocs hooks that let one Markdown source serve both the repository and the site."""

import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel


def on_files(files, config):
    """Publish docs/examples, which lies outside the pages, under the path that links to it use."""
    for script in sorted(Path(__file__).with_name("examples").glob("*.py")):
        name = f"examples/{script.name}"
        file = File(f"../{name}", config.docs_dir, config.site_dir, False, dest_uri=name)
        file.inclusion = InclusionLevel.INCLUDED  # A path that starts with a dot is left out.
        files.append(file)
    return files


def on_page_content(html, **_):
    """Remove the backslash that GitHub needs before a bar in a table, even within code."""
    return re.sub(r"<td>.*</td>", lambda cell: cell[0].replace(r"\|", "|"), html)
