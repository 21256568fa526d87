"""The attributes to propose for `[profitability] by`, and the policy numbers that lead claims to them."""

from tasks.draft.guess import Guess
from tasks.draft.labels import level_name, names_in
from tasks.ingest.findings import quoted, some
from tasks.ingest.text.vocabulary import folded, guess_headers, senses
from tasks.ingest.values.unused import safe_to_sum

_MOST_LEVELS = 300
_LEAST_POLICIES = 20  # fewer values than this are names of something else
_FOUND = 0.9  # of the claims' policy numbers are in the premium extract


def link_policies(claims: Guess, premium: Guess) -> None:
    """Name `policy_id` by its header or, failing that, as the column whose values the two files share."""
    premium.columns |= guess_headers(["policy_id"], premium.spare)
    if claims.layout not in ("transactions", "snapshots"):
        return
    named = [premium.columns["policy_id"]] if "policy_id" in premium.columns else premium.spare
    theirs = _ids(premium, named, 1 if "policy_id" in premium.columns else _LEAST_POLICIES)
    ours = _ids(claims, claims.spare, 2) if theirs else {}
    for header, values in sorted(ours.items(), key=lambda each: -len(each[1])):
        for other, known in theirs.items():
            is_named = guess_headers(["policy_id"], [header]) or len(values) >= _LEAST_POLICIES
            if is_named and len(values & known) >= _FOUND * len(values):
                claims.columns["policy_id"], premium.columns["policy_id"] = header, other
                claims.remarks.append(f"{quoted(header)} leads each claim to its policy.")
                return


def _ids(guess: Guess, headers: list[str], least: int) -> dict[str, set[str]]:
    headers = [header for header in headers if not senses(header) & {"premium", "no cost", "of the row"}]
    found = {
        header: {value.lstrip("0") for value in column.values if value}
        for header, column in guess.labels(headers).items()
    }
    return {header: values for header, values in found.items() if len(values) >= least}


def choose_attributes(claims: Guess, premium: Guess) -> list[str]:
    """The premium's spare columns of names that the claims have too, or reach through their policies."""
    ours, by = {folded(header): header for header in claims.spare}, []
    for header, column in names_in(premium, _MOST_LEVELS).items():
        is_reached = folded(header) in ours or "policy_id" in claims.columns
        describes_rows = senses(header) & {"alternative", "currency"} or not safe_to_sum(column.values)
        if not is_reached or describes_rows or not _is_of_the_risk(header, premium):
            continue
        if 1 < len(column.values) <= min(_MOST_LEVELS, len(column.codes) / 2):
            by.append(name := level_name(header))
            premium.columns[name] = header
            claims.columns |= {name: ours[folded(header)]} if folded(header) in ours else {}
    if by:
        premium.remarks.append(
            f"Profitability is also cut by {some(by)}. Remove any from `by` that is no use."
        )
    return by


def _is_of_the_risk(header: str, premium: Guess) -> bool:
    """A status, a date or a type of transaction describes the row, and changes within a policy."""
    if "of the row" in senses(header):
        return False
    if "policy_id" not in premium.columns:
        return True
    policies, names = (premium.labels([each])[each].codes for each in (premium.columns["policy_id"], header))
    pairs, count = len(set(zip(policies, names, strict=True))), len(set(policies))
    return pairs - count <= (len(policies) - count) / 2
