"""What the words in a header, a sheet's name or a column of types say about the amounts."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

from schemas.base import Basis

_WORDS = {
    "paid": r"paid|payments?|pay|pmts?|pymts?|pd|settlements?|disbursements?",
    "reported": r"reported|incurred|incur|inc",
    "case": r"case|reserves?|rsv|res|outstanding|os|o s|oslr|estimates?|provisions?",
    "recovery": r"recover(?:y|ies|ed)|recov|rec|salvage|subrogation|subro|salv|refunds?",
    "expense": r"expenses?|exp|alae|ulae|lae|dcc|fees?|legal|costs?",
    "premium": r"premiums?|prem|earned|written|gwp|nwp|gep|nep",
    "gross": r"gross|direct",
    "net": r"net|ceded|reinsurance|ri",
    "not money": (
        r"counts?|cnt|number|no|nbr|num|ratios?|factors?|ldfs?|cdfs?|ata|link|rates?|pct|percent|averages?"
        r"|avg|severity|severities|sev|frequency"
    ),
    "descriptive": r"dates?|dt|year|month|quarter|period|lag|days|id|code|flag|indicator|ind|status|type",
    "to date": r"todate|cumulative|cum|itd|ytd",
}
_PATTERNS = {sense: re.compile(rf"\b(?:{words})\b") for sense, words in _WORDS.items()}
_FILLERS = {"loss", "losses", "claim", "claims", "amount", "total", "indemnity", "change", "movement", "of"}
_FILLERS |= {"partial", "final", "initial", "increase", "decrease", "adjustment", "in", "o", "s"}
_TOTAL = r"(?:grand |sub-? ?)?total[set]?(?: g[ée]n[ée]ral)?|totaal|sum(?:me)?|gesamt(?:summe|ergebnis)?"
TOTAL_WORD = re.compile(rf"(?:{_TOTAL}) ?:?", re.IGNORECASE)
TOTAL_PHRASE = rf"(?i)^(?:{_TOTAL})\b|\b(?:{_TOTAL}) ?:?$"
# The header of a column whose values are likely to be kinds of amount.
SPLITTING_HEADER = re.compile(
    r"((transaction|trans|tran|txn|movement|record|entry|amount|value|data|row) (type|code|kind|category))"
    r"|type|basis|measure|metric|scenario|version|view|gross net|net gross|units?"
    r"|(.* )?(currency|ccy|curr)( code)?"
)


def words_of(text: str) -> str:
    """The words of a header: "cum paid loss" for CumPaidLoss or cum_paid_loss."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=[A-Za-z])(?=\d)", " ", text)
    return " ".join(re.findall(r"[^\W_]+", spaced.replace("%", " pct ").casefold()))


@lru_cache(maxsize=4096)
def senses(text: str) -> frozenset[str]:
    """Which of paid, reported, case, recovery, expense, premium, gross and net the text speaks of."""
    words = re.sub(r"\b(?:(?:year|inception) )?to date\b", "todate", words_of(text))
    return frozenset(sense for sense, pattern in _PATTERNS.items() if pattern.search(words))


def basis_in(text: str) -> Basis | None:
    """The basis of the losses that a label such as "Paid", "Case incurred" or "Motor paid" stands for."""
    said = senses(text)
    if said & {"not money", "recovery", "premium"} or said >= {"paid", "reported"}:
        return None
    if "reported" in said:
        return "reported"
    return "paid" if "paid" in said and "case" not in said else None


def amount_in(text: str) -> str | None:
    """As `basis_in`, or "case" for a label such as "Outstanding"."""
    said = senses(text)
    return basis_in(text) or (
        "case" if said & set(_WORDS) - {"gross", "net", "descriptive"} == {"case"} else None
    )


def without_basis(text: str) -> str:
    """The "Motor" of "Motor - Paid losses"."""
    filler = r"paid|payments|reported|incurred|case|outstanding|reserves?"
    filler += r"|cumulative|incremental|loss(?:es)?|claims|triangles?"
    return re.sub(rf"(?i)(?<![^\W_])(?:{filler})(?![^\W_])", "", text).strip(" _-–:,()")


def clash(values: Iterable[str]) -> str | None:
    """Why rows with these labels cannot be added up, if their words show it."""
    said = [senses(value) for value in values]

    def apart(one: str, other: str) -> bool:
        return any(one in each and other not in each for each in said) and any(
            other in each and one not in each for each in said
        )

    if apart("gross", "net"):
        return "gross and net amounts"
    if apart("paid", "reported") or apart("case", "reported"):
        return "reported losses and a part of them"
    return "payments and reserves" if apart("paid", "case") else None


def clash_in(header: str, values: Iterable[str]) -> str | None:
    """As `clash`, for a column that may hold free text: a cause "Direct hit" is not a gross amount."""
    if "status" in words_of(header):
        return None
    if SPLITTING_HEADER.fullmatch(words_of(header)):
        values = list(values)
        # Beside "Reserve", a type such as "Indemnity" is a payment, though its name does not say so.
        has_reserves = {"case" in senses(value) for value in values} == {True, False}
        return clash(values) or ("payments and reserves" if has_reserves else None)
    return clash(
        value for value in values if all(senses(word) or word in _FILLERS for word in words_of(value).split())
    )


def likely_types(totals: Mapping[str, float]) -> dict[str, list[str]]:
    """The `types` setting that the names suggest, given each type's total. Unknown ones are left out."""
    types: dict[str, list[str]] = {}
    for name, total in totals.items():
        said = senses(name)
        sign = "-" if "recovery" in said and total > 0 else ""
        if "case" in said or "reported" in said:
            types.setdefault("reported" if "reported" in said else "case_change", []).append(sign + name)
        elif said & {"paid", "recovery", "expense"}:
            types.setdefault("paid", []).append(sign + name)
    return types
