"""HTML built so that text cannot become markup: whatever is not `Html` already is escaped."""

import re
from collections.abc import Iterable, Sequence
from html import escape


class Html(str):
    """Markup that is safe to put in a page."""


def tag(name: str, /, *content: object, **attributes: object) -> Html:
    """An element. Write `class_` for `class`.

    >>> tag("td", "<b>", tag("i", 1), title='"')
    '<td title="&quot;">&lt;b&gt;<i>1</i></td>'
    """
    given = "".join(f' {key.rstrip("_")}="{escape(str(v))}"' for key, v in attributes.items())
    end = "" if name in ("img", "meta") else f"{join(content)}</{name}>"
    return Html(f"<{name}{given}>{end}")


def join(parts: Iterable[object]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(str(part)) for part in parts))


def prose(text: str) -> Html:
    """Sentences in which no line breaks inside a flag."""
    parts = re.split(r"(--[a-z-]+)", text)
    return join(tag("code", part) if k % 2 else part for k, part in enumerate(parts))


def clipped(element: str, text: str) -> Html:
    """A name of any length. The style cuts it short, and hovering shows the whole."""
    return tag(element, text, class_="name", title=text)


def table(heads: Sequence[str], rows: Iterable[Iterable[Html]]) -> Html:
    head = tag("tr", *(clipped("th", text) for text in heads))
    return tag("div", tag("table", head, *(tag("tr", *row) for row in rows)), class_="scroll")
