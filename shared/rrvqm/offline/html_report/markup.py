"""Building the page as a tree, so that text is escaped wherever it goes."""

from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element

Child = Element | str | None


def tag(selector: str, *children: Child, **attributes: str) -> Element:
    """`selector` is a name and any classes, as in "p.muted". A child of None is left out.

    An underscore in an attribute's name stands for a hyphen.
    """
    name, *classes = selector.split(".")
    element = Element(name, {key.replace("_", "-"): value for key, value in attributes.items()})
    if classes:
        element.set("class", " ".join(classes))
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif child and len(element):
            element[-1].tail = (element[-1].tail or "") + child
        elif child:
            element.text = (element.text or "") + child
    return element


def section(title: str, *children: Child) -> Element:
    return tag("section", tag("h2", title), *children)


def table(headings: Sequence[str], rows: Iterable[Sequence[Child]]) -> Element:
    head = tag("tr", *(tag("th", text, scope="col") for text in headings))
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("table", tag("thead", head), tag("tbody", *body))


def facts(rows: Iterable[tuple[str, str]]) -> Element:
    return tag(
        "dl", *(part for label, text in rows for part in (tag("dt", label), tag("dd", text)))
    )


def clock(time_s: float, decimals: int = 0) -> str:
    """A time in a video as a player shows it, such as "1:05" or "1:02:05.40"."""
    minutes, seconds = divmod(round(max(time_s, 0), decimals), 60)
    hours, minutes = divmod(int(minutes), 60)
    tail = f"{seconds:0{decimals + 3 if decimals else 2}.{decimals}f}"
    return f"{hours}:{minutes:02}:{tail}" if hours else f"{minutes}:{tail}"
