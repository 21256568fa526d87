"""The sentences of a line's section: what shifted, and why the ranges differ."""

from dataclasses import replace

from reports_templates.formats import Formats, number
from reports_templates.method_names import method_name
from rssm_model.attention.findings import shifts
from rssm_model.attention.shifts import Shift
from rssm_model.exhibits.range_gaps import RangeGap, range_gaps
from rssm_model.triangles import Experience
from rssm_model.valuation.line_result import LineResult

_MOST_SHIFTS = 6


def what_moved(result: LineResult, units: Formats) -> list[str]:
    return [
        f"{' / '.join(shift.path) or 'The whole line'}: {shift_sentence(shift, result.experience, units)}"
        for shift in shifts(result)[:_MOST_SHIFTS]
    ]


def shift_sentence(shift: Shift, experience: Experience, units: Formats) -> str:
    write = units.ratio if units.by_exposure else lambda ratio: number(ratio, ".0%")
    earlier, latest = (_named(span, experience) for span in (shift.earlier, shift.latest))
    return (
        f"the {units.ratio_name.lower()} {'rose' if shift.change > 0 else 'fell'} "
        f"from {write(shift.earlier_ratio)} in {earlier} to {write(shift.latest_ratio)} in {latest}, "
        f"about {units.money(abs(shift.annual_amount))} a year."
    )


def _named(origins: range, experience: Experience) -> str:
    """2023Q2–2025Q1; or 2023–2024 where the origins make whole years."""
    calendar, first, last = (
        experience.calendar,
        experience.origins[origins[0]],
        experience.origins[origins[-1]],
    )
    years = replace(calendar, grain="year")
    if all(years.origin_of(month) == month for month in (first, last + calendar.step)):
        calendar, last = years, years.origin_of(last)
    return "–".join(dict.fromkeys(calendar.label(month) for month in (first, last)))


def why_ranges_differ(result: LineResult, units: Formats) -> list[str]:
    return [_range_sentence(gap, result, units) for gap in range_gaps(result)]


def _range_sentence(gap: RangeGap, result: LineResult, units: Formats) -> str:
    name, parts = f"{method_name(result, gap.method, gap.basis)} on {gap.basis}", []
    if gap.is_wider or gap.is_narrower:
        size = f"{gap.width:.1f} times" if gap.is_wider else f"{gap.width:.0%} of"
        parts.append(f"{name} has a standard error that is {size} ours.")
    if (
        gap.is_wider
        and gap.latest_share > 0.5
        and gap.latest_cdf > 1.5
        and result.selection.method == "rssm_bf"
    ):
        parts.append(
            f"The chain ladder multiplies the youngest origin's losses by about {gap.latest_cdf:,.1f}, "
            f"and the latest year holds {gap.latest_share:.0%} of the origins' variance by Mack's formula. "
            "The selection leans on the a priori there."
        )
    elif gap.is_wider:
        parts.append(
            f"It takes the whole scatter of the {gap.basis} link ratios, outliers included, as the chain "
            "ladder's noise. Ours is measured on the past errors of the selection itself."
        )
    elif gap.is_narrower:
        parts.append(
            "It takes the pattern as stable and the origins as independent. Ours allows for shocks and "
            f"changes that strike many origins at once, which are {gap.shock_share:.0%} of a segment's "
            "variance here."
        )
    if gap.distance:
        parts.append(
            f"{'It' if parts else name} is centred on the {gap.basis} chain ladder, which is "
            f"{units.money(abs(gap.distance))} {'above' if gap.distance > 0 else 'below'} the selection "
            "and outside our 90% range."
        )
    return " ".join(parts)
