import re
from pathlib import Path

import jaxtomo as jt

ROOT = Path(__file__).parent.parent


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (ROOT / "docs/python.md").read_text()
    for name in jt.__all__:
        assert getattr(jt, name).__doc__
        assert f"`{name}`" in manual


def test_links_lead_to_files():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [
        (page, link) for page in pages for link in re.findall(r"]\(([\w/.-]+)", page.read_text())
    ]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []
