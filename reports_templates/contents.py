"""The printed report's table of contents, read off its own headings so that it can miss none."""

import re
from dataclasses import dataclass, field

from markupsafe import Markup

# A segment's panel has a class on its summary, and is not listed by itself.
_HEADING = re.compile(r"<(h2|h3|summary)((?: id=\"[^\"]*\")?)>(.*?)</\1>", re.DOTALL)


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
        tag, given, words = heading.groups()
        title = Markup(words).striptags()
        if tag != "h2":
            if sections:
                sections[-1].exhibits.append(title)
            return heading[0]
        number = len(sections) + 1
        sections.append(Section(number, given[5:-1] or f"section-{number}", title))
        return f'<h2 id="{sections[-1].anchor}" data-number="{number}">{words}</h2>'

    return Outline(Markup(first + end), sections, Markup(_HEADING.sub(listed, rest)))
