"""The sentences that say why a line's ranges differ."""

from reports_templates.formats import Formats
from reports_templates.method_names import method_name
from rssm_model.exhibits.range_gaps import RangeGap, range_gaps
from rssm_model.valuation.line_result import LineResult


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
