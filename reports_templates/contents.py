"""The printed report's table of contents, read off its own headings so that it can miss none."""

import re
from dataclasses import dataclass, field

from markupsafe import Markup

_HEADING = re.compile(r'<(h2|h3|summary)(?: id="([^"]*)")?(?: class="([^"]*)")?>(.*?)</\1>', re.DOTALL)
_NOT_LISTED = ("panel", "screen")  # classes: one segment's panel, and what is not printed


@dataclass(frozen=True)
class Section:
    number: int
    anchor: str
    title: str
    exhibits: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Outline:
    first_screen: Markup
    sections: list[Section]
    rest: Markup  # with each section's number on its heading


def outline(body: str) -> Outline:
    """`body` is HTML that begins with the first screen's section."""
    first, end, rest = str(body).partition("</section>")
    sections: list[Section] = []

    def listed(heading: re.Match[str]) -> str:
        tag, anchor, look, words = heading.groups()
        title = Markup(words).striptags()
        if tag != "h2":
            if sections and look not in _NOT_LISTED and title not in sections[-1].exhibits:
                sections[-1].exhibits.append(title)
            return heading[0]
        number = len(sections) + 1
        sections.append(Section(number, anchor or f"section-{number}", title))
        return f'<h2 id="{sections[-1].anchor}" class="{look or ""}" data-number="{number}">{words}</h2>'

    return Outline(Markup(first + end), sections, Markup(_HEADING.sub(listed, rest)))
