"""When each financial quarter is run, and which quarters are due."""

from collections.abc import Container
from datetime import date, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

from rssm_model.grid.periods import Calendar, last_day, month_of
from schemas.refusal import Refusal
from schemas.study import Study
from tasks.publish.output_folder import OutputFolder


def zone_of(study: Study) -> tzinfo:
    if study.schedule.timezone:
        return ZoneInfo(study.schedule.timezone)
    from tzlocal import get_localzone

    return get_localzone()


def quarter_end_before(study: Study, day: date) -> date:
    return last_day(_quarters(study).origin_of(month_of(day)) - 1)


def quarter_ends_between(study: Study, first: str, last: str) -> list[date]:
    quarters = _quarters(study)
    origins = quarters.origins(quarters.span(first)[0], quarters.span(last)[1])
    if not len(origins):
        raise Refusal(f"--backfill runs forward: {first} is after {last}.")
    return [last_day(origin + 2) for origin in origins]


def slot_of(study: Study, valuation: date) -> datetime:
    """The chosen working day after a quarter end, at the chosen time."""
    schedule, public = study.schedule, _public_holidays(study)
    day, working_days = valuation, 0
    while working_days < schedule.working_day:
        day += timedelta(days=1)
        working_days += day.weekday() < 5 and day not in schedule.holidays and day not in public
    return datetime.combine(day, schedule.time, zone_of(study))


def valuation_of(study: Study, slot: datetime) -> date:
    """The quarter that a run scheduled for `slot` values, however late it starts."""
    return quarter_end_before(study, slot.astimezone(zone_of(study)).date())


def upcoming(study: Study, now: datetime, count: int) -> list[tuple[date, datetime]]:
    first = month_of(valuation_of(study, now))
    valuations = [last_day(first + 3 * number) for number in range(count + 1)]
    slots = [(valuation, slot_of(study, valuation)) for valuation in valuations]
    return [(valuation, slot) for valuation, slot in slots if slot > now][:count]


def due(study: Study, out: OutputFolder, now: datetime) -> list[date]:
    """The quarters whose slot has passed since the last one that was completed, oldest first.

    A trial before its slot does not complete a quarter. With no history, only the latest is due.
    """
    valuation = valuation_of(study, now)
    if slot_of(study, valuation) > now:
        valuation = quarter_end_before(study, valuation)
    oldest = min((day for day in out.valuations() if out.record(day)), default=valuation)
    missed: list[date] = []
    while not is_done(study, out, valuation):
        missed.insert(0, valuation)
        valuation = quarter_end_before(study, valuation)
        if valuation < oldest:
            break
    return missed


def is_done(study: Study, out: OutputFolder, valuation: date) -> bool:
    record = out.record(valuation)
    if record is None or record["status"] != "complete":
        return False
    signed = out.approved(valuation).exists()
    return signed or datetime.fromisoformat(record["called_at"]) >= slot_of(study, valuation)


def _quarters(study: Study) -> Calendar:
    return Calendar("quarter", study.study.year_end)


def _public_holidays(study: Study) -> Container[date]:
    schedule = study.schedule
    if schedule.country is None:
        return ()
    from holidays import country_holidays

    try:
        return country_holidays(schedule.country, subdiv=schedule.subdivision)
    except NotImplementedError as error:
        raise Refusal(
            f'schedule.country or subdivision: {error}. Use ISO codes, such as "US" and "NY".'
        ) from None
