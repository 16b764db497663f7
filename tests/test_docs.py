"""The pages as they are read in the repository. `mkdocs build --strict` checks the site."""

import re
from importlib import import_module
from pathlib import Path
from types import ModuleType

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
API = ROOT / "docs/pages/reference/api"


def public_names(module):
    """Yield the path and the value of each name that `module` or a public module in it exports."""
    for name in import_module(module).__all__:
        value = getattr(import_module(module), name)
        if isinstance(value, ModuleType):
            yield from public_names(f"{module}.{name}")
        else:
            yield f"{module}.{name}", value


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links():
    for page in PAGES:
        for path, anchor in re.findall(r"]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose(page)):
            yield page, page.parent / path if path else page, anchor


def test_the_reference_has_every_public_name_once_and_no_other():
    public = dict(public_names("jaxtomo"))
    assert {"jaxtomo.invert", "jaxtomo.plot.View", "jaxtomo.nip.locate"} <= set(public)
    assert [name for name, value in public.items() if not value.__doc__] == []
    text = "".join(prose(page) for page in API.glob("*.md"))
    assert sorted(re.findall(r"^::: (\S+)", text, re.M)) == sorted(public)
    index = prose(API / "index.md")
    assert [name for name in public if f"`{name.rpartition('.')[2]}`" not in index] == []


def test_links_lead_to_files_and_headings():
    found = list(links())
    assert found
    assert [link for link in found if not link[1].is_file()] == []
    assert [(page, to, name) for page, to, name in found if name and name not in anchors(to)] == []


def test_the_modules_and_scripts_that_pages_name_exist():
    pattern = r"[` ]((?:jaxtomo|experiments|tests)/[\w/]+(?:\.py)?)"
    paths = {path for page in PAGES for path in re.findall(pattern, prose(page))}
    assert paths
    paths.discard("experiments/out/")  # The scripts make it.
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_no_folder_of_the_docs_is_crowded():
    for folder in {path.parent for path in (ROOT / "docs").rglob("*")}:
        assert sum(path.is_file() for path in folder.iterdir()) <= 20, folder
