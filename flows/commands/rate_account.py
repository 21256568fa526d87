"""`rssm rate-account`: learn credibility on a portfolio, and rate one account with it."""

from argparse import Namespace

from pydantic import ValidationError

from flows import terminal
from rssm_model.grid.periods import Calendar
from rssm_model.state_space import AccountRater
from schemas.premium import PremiumSource
from schemas.refusal import Refusal
from schemas.rssm import RssmSettings
from tasks.ingest.accounts import read_accounts
from tasks.ingest.findings import Findings
from tasks.publish.tables import write_csv

_FORMATS = dict.fromkeys(("exposure_cost", "developed_losses", "rated_cost"), "{:,.0f}".format)


def rate_account(arguments: Namespace) -> None:
    calendar, findings = Calendar(arguments.grain), Findings()
    paths = (arguments.portfolio, arguments.account)
    if arguments.out and arguments.out.resolve() in [path.resolve() for path in paths]:
        raise Refusal(f"--out would overwrite {arguments.out}. Give another file.")
    options = {name: getattr(arguments, name) for name in ("decimal", "encoding", "date_order")}
    try:
        power = RssmSettings(power=arguments.power).power
        sources = [PremiumSource(path=str(path), line="accounts", **options) for path in paths]
    except ValidationError as error:
        raise Refusal(f"--{each['loc'][0]}: {each['msg']}." for each in error.errors()) from None
    portfolio = read_accounts(sources[0], calendar, findings, many=True)
    account = read_accounts(sources[1], calendar, findings, many=False)
    if portfolio is None or account is None:
        raise Refusal(findings.problems)
    if ("cdf" in portfolio) != ("cdf" in account):
        has, lacks = paths if "cdf" in portfolio else paths[::-1]
        raise Refusal(
            f"{has} has a column 'cdf' and {lacks} has none, so only one file's losses would be developed. "
            "Head its factors to ultimate 'cdf'; if its losses are ultimate already, add a cdf of 1."
        )

    rater = AccountRater.learn(portfolio, power)
    rating = rater.rate(account)
    table = rating.table.rename(columns={"period": "origin"})
    table["origin"] = [calendar.label(period * calendar.step) for period in table["origin"]]
    terminal.say(
        f"Learned from {portfolio['account'].nunique():,} accounts: momentum {rater.model.momentum_:g}, "
        f"penalty {rater.model.penalty_:.4g}. Rescaled to this account, it is {rating.penalty:.4g}.\n"
    )
    terminal.say(table.to_string(index=False, na_rep="", formatters=_FORMATS, float_format="{:.3f}".format))
    for note in dict.fromkeys((*findings.notes, *rating.notes)):
        terminal.say(f"{'Warning' if note.level == 'warning' else 'Note'}: {note.message}")
    if arguments.out:
        write_csv(table, arguments.out)
        terminal.say(f"Wrote {arguments.out}")
