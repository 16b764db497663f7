"""HTML in which all text is escaped, unless this module made it."""

from collections.abc import Iterable, Sequence
from html import escape

_VOID = ("img", "meta", "link")


class Html(str):
    """A string of markup, which is not escaped again."""

    __slots__ = ()


def join(parts: Iterable[str]) -> Html:
    """Concatenate `parts`, escaping those that are plain text."""
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def tag(name: str, /, *content: str, **attributes: object) -> Html:
    """Build an element. In an attribute's name, `_` becomes `-`, and a final `_` is dropped."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
    )
    return Html(f"<{name}{pairs}>" + ("" if name in _VOID else f"{join(content)}</{name}>"))


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], **attributes: object) -> Html:
    head = tag("thead", tag("tr", *(tag("th", heading) for heading in headings)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body, **attributes), class_="scrolls")


def folded(summary: str, *content: str) -> Html:
    """Build a block that shows only `summary` until the reader opens it."""
    return tag("details", tag("summary", summary), *content)
