"""`Calendar`, under the name by which programs import it."""

from rssm_model.grid.periods import Calendar, first_day, last_day, month_of

__all__ = ["Calendar", "first_day", "last_day", "month_of"]
