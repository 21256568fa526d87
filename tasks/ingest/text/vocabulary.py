"""The one vocabulary: what insurers call things. It serves for first guesses, which the numbers then test."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, lru_cache

from schemas.base import Basis

# The words of each sense, wherever they stand in a header, a title or a label.
_WORDS = {
    "paid": r"paid|payments?|pay|pmts?|pymts?|pd|settlements?|disbursements?",
    "reported": r"reported|incurred|incur",
    "case": r"case|reserves?|rsv|res|outstanding|os|o s|oslr|estimates?|provisions?",
    "recovery": r"recover(?:y|ies|ed)|recov|rec|salvage|subrogation|subro|salv|refunds?",
    "expense": r"expenses?|exp|alae|ulae|lae|dcc|fees?|legal|costs?",
    "amount": r"amounts?|amt|loss|losses|indemnity|medical",
    "movement": r"changes?|movements?|mvt|incremental|increments?|delta",
    "to date": r"todate|cumulative|cumul|cum|itd|ptd|ytd|ltd",
    "premium": r"premiums?|prem|earned|written|gwp|nwp|gep|nep",
    "earned": r"earn\w*|ep|gep|nep",
    "written": r"written|wp|gwp|nwp",
    "gross": r"gross|direct|dir|gep|gwp",
    "net": r"net|ceded|reinsurance|ri|nep|nwp",
    "not money": (
        r"counts?|cnt|number|no|nbr|num|ratios?|factors?|ldfs?|cdfs?|ata|link|rates?|pct|percent|averages?"
        r"|avg|severity|severities|sev|frequency"
    ),
    "descriptive": r"dates?|dt|year|month|quarter|period|lag|days|id|code|flag|indicator|ind|status|type",
    # Figures of a policy or of the accounts, which are no part of what a claim has cost.
    "no cost": (
        r"limits?|deductibles?|excess|insured|si|tiv|retention|attachment|exposure|payroll|ultimate|ibnr|bulk"
        r"|posted|carried|booked|share|lat|latitude|lon|longitude|score|age|weight|tax|commission|fx|exchange"
    ),
    "derived": r"select\w*|weighted|simple|median|mean|tail|age to|ultimate|last \d+|latest|all y\w*",
    "underwriting": r"underwriting|uw\w*|u w|uy|policy ?(?:year|yr|quarter)|year of account|yoa",
    "report period": r"(?:report(?:ed|ing)?|notification) ?(?:year|yr|quarter|qtr)",
    "alternative": r"scenario|version|view|basis",  # its rows describe the same business more than once
    "of the row": r"status|dates?|dt",  # it changes over a policy's life, so describes no risk
    "currency": r"currency|ccy|curr",
    "void": r"void|voided|stopped|storno",
}
_PATTERNS = {sense: re.compile(rf"\b(?:{words})\b") for sense, words in _WORDS.items()}
_KINDS_OF_MONEY = {"paid", "reported", "case", "recovery", "expense", "premium"}
_FILLERS = {"claim", "claims", "total", "of", "in", "o", "s", "triangle", "triangles", "inc"}
_FILLERS |= {"partial", "final", "initial", "increase", "decrease", "adjustment"}
_TOTAL = r"(?:grand |sub-? ?)?total[set]?(?: g[ée]n[ée]ral)?|totaal|sum(?:me)?|gesamt(?:summe|ergebnis)?"
TOTAL_WORD = re.compile(rf"(?:{_TOTAL}) ?:?", re.IGNORECASE)
TOTAL_PHRASE = rf"(?i)^(?:{_TOTAL})\b|\b(?:{_TOTAL}) ?:?$"
LIKE_A_TOTAL = re.compile(
    rf"(?i)\b(?:{_TOTAL}|gesamt\w*|all|overall|combined|consolidated"
    r"|(?:country|nation|world|company)[- ]?wide)\b"
)
CALLED_A_TOTAL = re.compile(r"(?i)\b(?:sub-?)?totals?:?$")
NET_CLAIMS = {"cumpaidloss", "incurloss"}  # Schedule P's headers, which do not say that they are net
# Titles that name no line or segment.
NAMES_NOTHING = re.compile(
    r"(sheet|table|data|exhibit) ?\d*|.*\b(development|ages?|months|as at|as of|000s?)\b.*|"
)
NAMES_A_RECOVERY = re.compile(r"(?i)recover|salv|subro")  # anywhere in the name of a measure
CREDITS = {"c": "d", "cr": "dr", "credit": "debit", "-": "+", "-1": "1"}  # with the debits' mark beside each
CLOSED = re.compile(r"(?i)\s*(?:c|cl|cls|clsd|f|cwp|cnp|cwop|(?:re-?)?clos.*|settled.*|finali[sz]ed.*)\s*")
OPEN = re.compile(r"(?i)\s*(?:o|op|r|ro|(?:re-? ?)?open.*|pending.*|outstanding|active)\s*")

# Whole headers for each of our names, likeliest first.
_HEADERS = {
    "line": "lob lineofbusiness reservingline reservingclass classofbusiness productline product class",
    "claim_id": "claimno claimnumber claimnbr claimnum claimref claimreference claim",
    "accident_date": """lossdate dateofloss dol occurrencedate incidentdate dateofaccident accdate lossdt
        accidentmonth lossmonth accidentquarter accidentperiod accidentyear lossyear""",
    "transaction_date": """transdate txndate trandate paymentdate paiddate datepaid paydate bookingdate
        accountingdate postingdate movementdate accountingperiod accountingmonth transactionmonth
        transactionperiod bookingmonth bookingperiod paymentmonth paymentyear""",
    "report_date": "reporteddate datereported notificationdate notifieddate",
    "closed_date": "closedate dateclosed closingdate settlementdate settleddate finaliseddate",
    "inception_date": "policyinceptiondate policyeffectivedate policydate",
    "policy_id": "policyno policynumber policynbr policynum policyref policyreference polno policy",
    "status": "claimstatus",
    "event": "eventcode eventid catcode catastrophecode",
    "evaluation_date": """valuationdate evaldate asofdate asof asatdate asat snapshotdate evaluation valuation
        lossrundate""",
    "origin": """accidentyear accidentquarter accidentperiod accidentmonth accidenthalfyear ay aq accyear
        originyear originperiod originquarter lossyear underwritingyear uwyear uwy uy policyyear
        yearofaccount reportyear period quarter month year calendaryear accidentdate""",
    "evaluation": """evaluationdate valuationdate evaldate valuation asofdate asof asat developmentyear
        developmentdate evaluationyear valuationyear calendaryear calendarhalfyear calendarquarter
        calendarperiod""",
    "age": """agemonths developmentage devage developmentmonths maturity development dev developmentlag lag
        devyear devlag devperiod developmentperiod developmentquarter developmentmonth devmonths""",
    "paid": """paidloss paidlosses paidclaims cumpaidloss cumpaid cumulativepaid paidtodate paidamount
        amountpaid losspaid payment paymentamount payments totalpaid""",
    "amount": "value values loss losses claims transactionamount amt",
    "reported": """reportedloss reportedlosses reportedclaims caseincurred incurred incurredloss
        incurredlosses incurloss incurredclaims totalincurred""",
    "case": "casereserve casereserves caseoutstanding outstanding outstandingreserve oslr reserve",
    "case_change": """casereservechange changeincase casemovement reservechange reservemovement
        changeinreserve outstandingchange outstandingmovement""",
    "bulk_reserve": "bulkloss",
    "claim_count": "reportedcount reportedcounts reportedclaimcount reportedclaimcounts claimcounts",
    "closed_count": "closedcounts closedclaimcount closedclaimcounts closed",
    "open_count": "opencounts openclaimcount openclaimcounts open",
    "basis": "measure",
    "earned_premium": """grossearnedpremium gep earnedpremdir earnedprem premiumearned earned ep premium
        netearnedpremium earnedpremnet nep""",
    "written_premium": """grosswrittenpremium gwp writtenprem premiumwritten written wp premium
        netwrittenpremium nwp""",
    "exposure": "exposures earnedexposure earnedexposures payroll vehicleyears caryears population",
    "effective_date": "inceptiondate inception effective effdate policyeffectivedate startdate coverstart",
    "expiry_date": "expirationdate expiry expiration expdate policyexpirationdate enddate coverend",
    "losses": "ultimate ultimateloss ultimatelosses ultimateclaims loss claims",
    "company": "companyname insurer peer entity grname grcode",
    "segment": "subsegment region state territory company grcode entity class coverage channel",
}


@lru_cache(maxsize=4096)
def folded(header: str) -> str:
    """A header without its case, spacing and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", header).casefold()))


@cache
def spellings(name: str) -> list[str]:
    """Our name and what insurers call it, folded."""
    return [folded(name), *_HEADERS.get(name, "").split()]


def guess_headers(names: Iterable[str], header: Sequence[str]) -> dict[str, str]:
    """The likeliest header for each of our names that has one. No header serves twice."""
    free = {folded(cell): cell.strip() for cell in header}
    guesses = {}
    for name in names:
        if word := next((word for word in spellings(name) if word in free), None):
            guesses[name] = free.pop(word)
    return guesses


def words_of(text: str) -> str:
    """The words of a header: "cum paid loss" for CumPaidLoss or cum_paid_loss."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=[A-Za-z])(?=\d)", " ", text)
    return " ".join(re.findall(r"[^\W_]+", spaced.replace("%", " pct ").casefold()))


@lru_cache(maxsize=4096)
def senses(text: str) -> frozenset[str]:
    """Which of paid, reported, case, gross, net and the other senses the text speaks of."""
    words = re.sub(r"\b(?:(?:year|inception) )?to date\b", "todate", words_of(text))
    # "Year incurred" is an origin, and "Inc" is short for incurred only where it is no company's name.
    words = re.sub(
        r"\b(year|quarter|period|date)s? (?:\w+ )?incurred$|^incurred (year|quarter)$", "year", words
    )
    words = re.sub(r"\binc\b", "incurred", words) if "inc" in words.split() and is_plain(text) else words
    return frozenset(sense for sense, pattern in _PATTERNS.items() if pattern.search(words))


def is_plain(text: str) -> bool:
    """Whether it has no word but the vocabulary's: "Direct hit" is a cause of loss, not a gross amount."""
    return all(
        word in _FILLERS or any(pattern.fullmatch(word) for pattern in _PATTERNS.values())
        for word in words_of(text).split()
    )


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
    is_case = senses(text) & {*_KINDS_OF_MONEY, "not money", "to date"} == {"case"}
    return basis_in(text) or ("case" if is_case else None)


def without_basis(text: str) -> str:
    """The "Motor" of "Motor - Paid losses"."""
    filler = r"paid|payments|reported|incurred|case|outstanding|reserves?"
    filler += r"|cumulative|incremental|loss(?:es)?|claims|triangles?"
    return re.sub(rf"(?i)(?<![^\W_])(?:{filler})(?![^\W_])", "", text).strip(" _-–:,()")


def origin_basis_in(header: str) -> str | None:
    """ "underwriting" or "report", if the header of the origins says so."""
    said = senses(header)
    return "underwriting" if "underwriting" in said else "report" if "report period" in said else None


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
    # Beside "Reserve", a type such as "Indemnity" is a payment, though its name does not say so.
    costs = [each for each in said if each & {"paid", "amount", "expense"} and "case" not in each]
    return "payments and reserves" if costs and any("case" in each for each in said) else None


def clash_in(header: str, values: Iterable[str]) -> str | None:
    """As `clash`, for a column that may hold a claim's status, or free text."""
    return None if "status" in words_of(header) else clash(filter(is_plain, values))


def likely_types(totals: Mapping[str, float]) -> dict[str, list[str]]:
    """The `types` setting that the names suggest, given each type's total. Unknown ones are left out."""
    types: dict[str, list[str]] = {}
    for name, total in totals.items():
        said = senses(name)
        sign = "-" if "recovery" in said and total > 0 else ""
        if "case" in said or "reported" in said:
            types.setdefault("reported" if "reported" in said else "case_change", []).append(sign + name)
        elif said & {"paid", "recovery", "expense", "amount"}:
            types.setdefault("paid", []).append(sign + name)
    return types
