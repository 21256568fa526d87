"""What insurers call our columns, likeliest first. Used only to draft a study file, never to read one."""

from collections.abc import Iterable, Sequence

from tasks.ingest.values.ages import read_age
from tasks.ingest.values.headers import folded

_SYNONYMS = {
    "line": "lob lineofbusiness reservingline reservingclass classofbusiness productline product class",
    "claim_id": "claimno claimnumber claimnbr claimnum claimref claimreference claim",
    "accident_date": "lossdate dateofloss dol occurrencedate incidentdate dateofaccident accdate lossdt",
    "transaction_date": """transdate txndate trandate paymentdate paiddate datepaid paydate bookingdate
        accountingdate postingdate movementdate""",
    "report_date": "reporteddate datereported notificationdate notifieddate",
    "evaluation_date": "valuationdate evaldate asofdate asof asatdate asat snapshotdate evaluation",
    "origin": """accidentyear accidentquarter accidentperiod accidentmonth ay aq originyear originperiod
        originquarter lossyear period quarter month year calendaryear accidentdate""",
    "evaluation": """evaluationdate valuationdate evaldate valuation asofdate asof asat developmentyear
        evaluationyear calendaryear""",
    "age": "agemonths developmentage devage developmentmonths maturity development dev developmentlag lag",
    "paid": """paidloss paidlosses paidclaims cumpaidloss cumpaid cumulativepaid paidtodate paidamount
        amountpaid losspaid payment paymentamount payments totalpaid amount""",
    "reported": """reportedloss reportedlosses reportedclaims caseincurred incurred incurredloss
        incurredlosses incurloss incurredclaims totalincurred""",
    "case": "casereserve casereserves caseoutstanding outstanding outstandingreserve oslr reserve",
    "case_change": """casereservechange changeincase casemovement reservechange reservemovement
        changeinreserve outstandingchange outstandingmovement""",
    "bulk_reserve": "bulkloss",
    "basis": "measure",
    "earned_premium": "earnedpremnet netearnedpremium earnedprem premiumearned earned ep nep gep premium",
    "written_premium": "writtenprem grosswrittenpremium premiumwritten written gwp nwp wp premium",
    "effective_date": "inceptiondate inception effective effdate policyeffectivedate startdate coverstart",
    "expiry_date": "expirationdate expiry expiration expdate policyexpirationdate enddate coverend",
}
SEGMENT_WORDS = frozenset(
    "segment subsegment region state territory company grcode entity class coverage channel".split()  # noqa: SIM905
)


def likeness(names: Sequence[str], cells: Sequence[str]) -> int:
    """How much a row looks like the header of a file with some of these columns; ages count as amounts."""
    ages = "paid" in names and sum(read_age(cell) is not None for cell in cells) > 1
    guesses = guess_headers(["line", *names], cells)
    return len(guesses) + 2 * (ages and "origin" in guesses)


def guess_headers(names: Iterable[str], header: Sequence[str]) -> dict[str, str]:
    """The likeliest header for each of our names that has one. No header serves twice."""
    free = {folded(cell): cell.strip() for cell in header}
    guesses = {}
    for name in names:
        if word := next((word for word in (folded(name), *_SYNONYMS[name].split()) if word in free), None):
            guesses[name] = free.pop(word)
    return guesses
