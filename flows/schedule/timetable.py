"""When each financial quarter is run, and which quarters are due."""

from collections.abc import Callable
from datetime import date, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

from rssm_model.grid.periods import Calendar, last_day, month_of
from schemas.refusal import Refusal
from schemas.study import Study
from tasks.store.output_folder import OutputFolder


def zone_of(study: Study) -> tzinfo | None:
    """None stands for the machine's own zone, which need not have a name."""
    return ZoneInfo(study.schedule.timezone) if study.schedule.timezone else None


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
    schedule, is_working_day = study.schedule, _working_days(study)
    day, working_days = valuation, 0
    while working_days < schedule.working_day:
        day += timedelta(days=1)
        working_days += is_working_day(day) and day not in schedule.holidays
    return datetime.combine(day, schedule.time, zone_of(study)).astimezone(zone_of(study))


def deadline_of(study: Study, valuation: date) -> datetime:
    """Until when a scheduled run waits for the extracts."""
    return slot_of(study, valuation) + timedelta(hours=study.schedule.wait_hours)


def valuation_of(study: Study, slot: datetime) -> date:
    """The quarter that a run scheduled for `slot` values, however late it starts."""
    return quarter_end_before(study, slot.astimezone(zone_of(study)).date())


def upcoming(study: Study, now: datetime, count: int) -> list[tuple[date, datetime]]:
    first = month_of(valuation_of(study, now))
    valuations = [last_day(first + 3 * number) for number in range(count + 1)]
    slots = [(valuation, slot_of(study, valuation)) for valuation in valuations]
    return [(valuation, slot) for valuation, slot in slots if slot > now][:count]


def latest_due(study: Study, now: datetime) -> date:
    """The latest quarter whose slot has passed."""
    valuation = valuation_of(study, now)
    return quarter_end_before(study, valuation) if slot_of(study, valuation) > now else valuation


def due(study: Study, out: OutputFolder, now: datetime) -> list[date]:
    """The quarters whose slot has passed since the last one that was completed, oldest first.

    A trial before its slot does not complete a quarter. With no history, only the latest is due.
    """
    valuation = latest_due(study, now)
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


def _working_days(study: Study) -> Callable[[date], bool]:
    """A country has its own weekend as well as its holidays."""
    schedule = study.schedule
    if schedule.country is None:
        return lambda day: day.weekday() < 5
    from holidays import country_holidays

    try:
        return country_holidays(schedule.country, subdiv=schedule.subdivision).is_working_day
    except NotImplementedError as error:
        raise Refusal(
            f'schedule.country or subdivision: {error}. Use ISO codes, such as "US" and "NY".'
        ) from None
