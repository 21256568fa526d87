"""The Jinja environment. A company's folder is searched first; ours stay reachable as `rssm/NAME`."""

import re
from functools import lru_cache
from pathlib import Path
from typing import Any

from jinja2 import (
    BaseLoader,
    ChoiceLoader,
    Environment,
    FileSystemLoader,
    PrefixLoader,
    StrictUndefined,
    TemplateError,
    TemplateSyntaxError,
)
from markupsafe import Markup

from reports_templates import formats
from reports_templates.contents import outline
from schemas.refusal import Refusal

_SETTING = re.compile(r"`([a-z_0-9]+(?: = [^`]+)?)`")


def render(name: str, context: dict[str, Any], units: formats.Formats, company_templates: Path | None) -> str:
    try:
        pages = _environment(units, company_templates) if company_templates else _our_environment(units)
        page = pages.get_template(name).render(context)
        # A company's base.html that was copied from rssm 0.2 does not know these styles.
        for sheet in ("charts.css", "profit.css") if company_templates else ():
            if (styles := pages.get_template(sheet).render()) not in page:
                page = page.replace("</head>", f"<style>\n{styles}\n</style>\n</head>", 1)
        return page
    except TemplateError as error:
        if company_templates is None:
            raise
        place = f"{error.name}, line {error.lineno}: " if isinstance(error, TemplateSyntaxError) else ""
        raise Refusal(f"A template in {company_templates} is faulty: {place}{error}") from None


@lru_cache(maxsize=8)
def _our_environment(units: formats.Formats) -> Environment:
    """Kept, since compiling the templates takes longer than filling them. A company's may change."""
    return _environment(units, None)


def _environment(units: formats.Formats, company_templates: Path | None) -> Environment:
    ours = FileSystemLoader(Path(__file__).with_name("templates"))
    loaders: list[BaseLoader] = [ours, PrefixLoader({"rssm": ours})]
    if company_templates:
        loaders.insert(0, FileSystemLoader(company_templates, encoding="utf-8-sig"))
    pages = Environment(
        loader=ChoiceLoader(loaders),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.globals["units"] = units
    pages.filters |= {
        "amount": units.amount,
        "change": units.change,
        "money": units.money,
        "percent": formats.percent,
        "signed_percent": formats.signed_percent,
        "number": formats.number,
        "long_date": formats.long_date,
        "outline": outline,
        "label": formats.label,
        "with_settings": _with_settings,
    }
    return pages


def _with_settings(message: str) -> Markup:
    """A note, escaped, with the study keys that it puts in backticks set as code."""
    parts = _SETTING.split(message)
    return Markup().join(
        Markup("<code>%s</code>") % part if at % 2 else part for at, part in enumerate(parts)
    )
