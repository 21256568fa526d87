"""What insurers call our columns, likeliest first. Used to guess, and every guess is told to the user."""

from collections.abc import Iterable, Sequence
from functools import cache

from tasks.ingest.values.headers import folded

_SYNONYMS = {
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
    "earned_premium": """earnedpremnet netearnedpremium grossearnedpremium earnedprem premiumearned earned ep
        nep gep premium""",
    "written_premium": "writtenprem grosswrittenpremium premiumwritten written gwp nwp wp premium",
    "exposure": "exposures earnedexposure earnedexposures payroll vehicleyears caryears population",
    "effective_date": "inceptiondate inception effective effdate policyeffectivedate startdate coverstart",
    "expiry_date": "expirationdate expiry expiration expdate policyexpirationdate enddate coverend",
}
SEGMENT_WORDS = frozenset(
    "segment subsegment region state territory company grcode entity class coverage channel".split()  # noqa: SIM905
)


@cache
def spellings(name: str) -> list[str]:
    """Our name and its synonyms, folded."""
    return [folded(name), *_SYNONYMS.get(name, "").split()]


def guess_headers(names: Iterable[str], header: Sequence[str]) -> dict[str, str]:
    """The likeliest header for each of our names that has one. No header serves twice."""
    free = {folded(cell): cell.strip() for cell in header}
    guesses = {}
    for name in names:
        if word := next((word for word in spellings(name) if word in free), None):
            guesses[name] = free.pop(word)
    return guesses
