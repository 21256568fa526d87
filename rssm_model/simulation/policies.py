"""A line of policies that renew, with attributes that cross, and the truth about each level."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats, Ints
from rssm_model.grid.periods import month_of
from rssm_model.simulation.claims import claim_movements
from rssm_model.simulation.profiles import LineProfile

_RENEWING = 0.82  # the share of policies that renew
_SIZE_SIGMA = 0.7  # of the logarithm of a policy's exposure


@dataclass(frozen=True)
class Attribute:
    """Spreads are standard deviations of logarithms."""

    name: str
    levels: tuple[str, ...]
    shares: tuple[float, ...] = ()  # of the policies; drawn at random if there are none
    follows: str = ""  # an earlier attribute, each of whose levels favours some of these
    frequency: float = 0.15  # the spread between levels
    severity: float = 0.10
    priced: float = 0.0  # how much of those differences the rates reflect
    walk: float = 0.02  # a year, of each level's frequency; half as much of its severity
    moving: float = 0.0  # the share of renewals that draw their level again


@dataclass(frozen=True)
class Story:
    """From a date on, something is different for the policies `where` has; for all, if it is empty."""

    since: date
    where: Mapping[str, str] = field(default_factory=dict)
    frequency: float = 1.0
    severity: float = 1.0
    rate: float = 1.0  # of policies written from then on; this is in the rate history
    new_business: float = 1.0


@dataclass(frozen=True)
class PolicyLine:
    profile: LineProfile
    attributes: Sequence[Attribute]
    policies: int = 100_000  # annual terms, in all the years together
    claims: int = 14_000
    years: int = 8
    stories: Sequence[Story] = ()
    trend: float = 0.035  # of severity, a year
    storms: int = 0  # each strikes one level of the first attribute, on one day
    storm_claims: int = 60  # in a storm, on average
    busy_policies: int = 0  # each has many claims, for a year or two
    busy_claims: int = 80


@dataclass(frozen=True)
class SimulatedPolicies:
    policies: (
        pd.DataFrame
    )  # line, attributes, policy_id, effective_date, expiry_date, written_premium, exposure
    # line, policy_id, claim_id, accident_date, report_date, transaction_date, paid, case_change, event
    claims: pd.DataFrame
    rates: pd.DataFrame  # line, attributes, date, change
    # A row for each policy that earned in the last twelve months: its attributes, that `premium` at today's
    # rates, and the `losses` to be expected of it in the next twelve, without storms and busy policies.
    truth: pd.DataFrame

    def true_loss_ratios(self, by: str) -> pd.Series:
        sums = self.truth.groupby(by)[["losses", "premium"]].sum()
        return sums["losses"] / sums["premium"]


def simulate_policies(line: PolicyLine, seed: int, valuation: date = date(2025, 12, 31)) -> SimulatedPolicies:
    """The first policies begin `line.years` before the valuation, so the book takes a year to fill."""
    rng, profile, months = np.random.default_rng(seed), line.profile, 12 * line.years
    first = month_of(valuation) + 1 - months
    days = (np.arange(first, first + months + 14) - 12 * 1970).astype("datetime64[M]").astype("datetime64[D]")
    terms = _terms(rng, line, days)
    start, end = terms["effective_date"].to_numpy("datetime64[D]"), terms["end"].to_numpy("datetime64[D]")
    costs = _Costs(rng, line, terms, first)

    # Each term is given one moment in each quarter of its year, at which its claims are drawn.
    policy = np.tile(np.arange(len(terms)), 4)
    within = (np.repeat(np.arange(4), len(terms)) + rng.random(len(policy))) / 4
    accident = start[policy] + ((end - start)[policy].astype(int) * within).astype(int)
    policy, accident = policy[accident < days[months]], accident[accident < days[months]]
    frequency, severity = costs.at(policy, np.searchsorted(days, accident, side="right") - 1)
    scale = line.claims / frequency.sum()
    drawn = np.repeat(np.arange(len(policy)), rng.poisson(scale * frequency))
    claims = pd.DataFrame({"policy": policy[drawn], "accident_date": accident[drawn], "event": ""})
    claims = pd.concat([claims, *_clusters(rng, line, terms, days[months])], ignore_index=True)
    claims = claims.sort_values("accident_date", kind="stable", ignore_index=True)

    rate = np.ones(len(terms))
    today = np.ones(len(terms))
    for story in line.stories:
        rate[_has(terms, story) & (start >= np.datetime64(story.since))] *= story.rate
        today[_has(terms, story)] *= story.rate
    tariff = terms["exposure"].to_numpy() * costs.priced
    expected = scale * (frequency * severity).sum()
    tariff = tariff * expected / profile.loss_ratio / ((tariff * rate)[policy].sum() / 4)

    last_year = np.minimum(end, days[months]) - np.maximum(start, days[months - 12])
    earned = last_year.astype(int) / (end - start).astype(int)
    recent = np.flatnonzero(earned > 0)
    ahead = np.mean([np.multiply(*costs.at(recent, months + month)) for month in (1, 4, 7, 10)], axis=0)
    names = [attribute.name for attribute in line.attributes]
    labels = terms[names].astype(str)
    policies = labels.assign(
        policy_id=[f"P{seed}-{account:06}" for account in terms["account"]],
        effective_date=start,
        expiry_date=end - 1,
        written_premium=(tariff * rate).round(2),
        exposure=terms["exposure"],
    )
    month = np.searchsorted(days, claims["accident_date"].to_numpy("datetime64[D]"), side="right") - 1
    claims["mean_cost"] = costs.at(claims["policy"].to_numpy(), month)[1]
    claims["policy_id"] = policies["policy_id"].array.take(claims["policy"].to_numpy())
    transactions = _transactions(rng, profile, claims, f"C{seed}", valuation)
    changes = [
        {**story.where, "date": story.since, "change": round(story.rate - 1, 6)}
        for story in line.stories
        if story.rate != 1
    ]
    rates = pd.DataFrame(changes, columns=[*names, "date", "change"])
    for table in (policies, transactions, rates):
        table.insert(0, "line", profile.name)
    truth = labels.iloc[recent].assign(
        premium=(tariff * today * earned)[recent], losses=4 * scale * ahead * earned[recent]
    )
    return SimulatedPolicies(policies, transactions, rates, truth)


class _Costs:
    """Each policy's frequency, up to a constant, and its mean claim, in any month."""

    def __init__(self, rng: np.random.Generator, line: PolicyLine, terms: pd.DataFrame, first: int) -> None:
        months = 12 * line.years + 12
        self._exposure, self.priced = terms["exposure"].to_numpy(), np.ones(len(terms))
        self._line = line.profile.severity * (1 + line.trend) ** (np.arange(months) / 12 - line.years)
        self._paths = []  # for each attribute: its level of each policy, and (2, levels, months) logarithms
        for attribute in line.attributes:
            count, level = len(attribute.levels), terms[attribute.name].cat.codes.to_numpy()
            usual = rng.normal(0, [[attribute.frequency], [attribute.severity]], (2, count))
            steps = rng.normal(0, attribute.walk / np.sqrt(12), (2, count, months)) * [[[1.0]], [[0.5]]]
            self._paths.append((level, usual[..., None] + steps.cumsum(axis=-1)))
            self.priced *= np.exp(attribute.priced * usual.sum(axis=0))[level]
        self._stories = [
            (_has(terms, story), month_of(story.since) - first, np.log([[story.frequency], [story.severity]]))
            for story in line.stories
        ]

    def at(self, policy: Ints, month: Ints | int) -> tuple[Floats, Floats]:
        logs = np.zeros((2, len(policy)))
        for level, paths in self._paths:
            logs += paths[:, level[policy], month]
        for has, since, change in self._stories:
            logs += change * (has[policy] & (month >= since))
        return self._exposure[policy] * np.exp(logs[0]), self._line[month] * np.exp(logs[1])


def _terms(rng: np.random.Generator, line: PolicyLine, days: np.ndarray) -> pd.DataFrame:
    """A row for each annual term: `account`, its attributes, `exposure`, `effective_date` and `end`."""
    chances = {}
    for attribute in line.attributes:
        count = len(attribute.levels)
        shares = np.array(attribute.shares) if attribute.shares else rng.lognormal(0, 0.6, count)
        parents = next((len(each.levels) for each in line.attributes if each.name == attribute.follows), 1)
        favoured = np.arange(count) % parents == np.arange(parents)[:, None]
        weights = shares * np.where(favoured, 4 * parents, 1)
        chances[attribute.name] = (weights / weights.sum(axis=1, keepdims=True)).cumsum(axis=1)

    def draw(rows: pd.DataFrame, attribute: Attribute) -> pd.Categorical:
        parent = rows[attribute.follows].cat.codes.to_numpy() if attribute.follows else [0]
        codes = (rng.random((len(rows), 1)) > chances[attribute.name][parent, :-1]).sum(axis=1)
        return pd.Categorical.from_codes(codes, pd.Index(attribute.levels))

    most = float(np.prod([max(story.new_business, 1) for story in line.stories]))
    years: list[pd.DataFrame] = []
    for year in range(line.years):
        count = round(most * line.policies / line.years * (1 - _RENEWING if year else 1))
        new = pd.DataFrame({"month": rng.integers(12, size=count), "day": rng.integers(28, size=count)})
        new["exposure"] = np.maximum(rng.lognormal(0, _SIZE_SIGMA, count).round(2), 0.01)
        for attribute in line.attributes:
            new[attribute.name] = draw(new, attribute)
        appetite = np.ones(count)
        for story in line.stories:
            begun = days[12 * year + new["month"].to_numpy()] >= np.datetime64(story.since)
            appetite[_has(new, story) & begun] *= story.new_business
        rows = new[most * rng.random(count) < appetite]
        rows = rows.assign(account=sum(map(len, years)) + np.arange(len(rows)))
        if years:
            renewed = years[-1][rng.random(len(years[-1])) < _RENEWING].copy()
            for attribute in line.attributes:
                moves = rng.random(len(renewed)) < attribute.moving
                renewed.loc[moves, attribute.name] = draw(renewed[moves], attribute)
            rows = pd.concat([renewed, rows], ignore_index=True)
        month, day = 12 * year + rows["month"].to_numpy(), rows["day"].to_numpy()
        years.append(rows.assign(effective_date=days[month] + day, end=days[month + 12] + day))
    return pd.concat(years, ignore_index=True)


def _has(terms: pd.DataFrame, story: Story) -> Flags:
    has = np.ones(len(terms), dtype=bool)
    for name, level in story.where.items():
        has &= (terms[name] == level).to_numpy()
    return has


def _clusters(
    rng: np.random.Generator, line: PolicyLine, terms: pd.DataFrame, stop: np.datetime64
) -> list[pd.DataFrame]:
    """The claims of storms and of busy policies, none of them on or after `stop`."""
    start, end = (terms[name].to_numpy("datetime64[D]") for name in ("effective_date", "end"))
    place, found = terms[line.attributes[0].name].to_numpy(), []
    for number in range(line.storms):
        day = stop - rng.integers(1, 365 * (line.years - 1))
        exposed = np.flatnonzero((start <= day) & (day < end) & (place == rng.choice(place)))
        policy = rng.choice(
            exposed, int(line.storm_claims * rng.lognormal(-0.18, 0.6)) if len(exposed) else 0
        )
        event = f"{day.astype('datetime64[M]')} storm {number + 1}"
        found.append(pd.DataFrame({"policy": policy, "accident_date": day, "event": event}))
    for chosen in rng.integers(len(terms), size=line.busy_policies):
        own = np.flatnonzero(terms["account"].to_numpy() == terms["account"].iloc[chosen])
        policy = rng.choice(own[own >= chosen][:2], int(line.busy_claims * rng.lognormal(-0.18, 0.6)))
        days = start[policy] + rng.integers(365, size=len(policy))
        found.append(pd.DataFrame({"policy": policy, "accident_date": days, "event": ""})[days < stop])
    return found


def _transactions(
    rng: np.random.Generator, profile: LineProfile, claims: pd.DataFrame, prefix: str, valuation: date
) -> pd.DataFrame:
    moves = claim_movements(rng, profile, claims["mean_cost"].to_numpy(), np.ones(len(claims)))
    accident = claims["accident_date"].to_numpy("datetime64[D]")
    rows = claims.assign(
        claim_id=[f"{prefix}-{number + 1:06}" for number in range(len(claims))],
        report_date=accident + np.rint(365.25 * moves.report_years).astype(int),
    )[["policy_id", "claim_id", "accident_date", "report_date", "event"]].take(moves.claim)
    booked = accident[moves.claim] + np.rint(365.25 * moves.years).astype(int)
    rows = rows.assign(transaction_date=booked, paid=moves.paid / 100, case_change=moves.case_change / 100)
    known = (booked <= np.datetime64(valuation)) & ((moves.paid != 0) | (moves.case_change != 0))
    return rows[known].sort_values("transaction_date", kind="stable", ignore_index=True)
