"""Which tests each layout must pass, in an order in which one misreading does not pass for another."""

from tasks.ingest.values.meaning import reserves
from tasks.ingest.values.meaning.amounts import account_for_amounts
from tasks.ingest.values.meaning.kinds import doubt_named_net, doubt_types
from tasks.ingest.values.meaning.marks import doubt_repeated_payments
from tasks.ingest.values.meaning.migration import doubt_migration
from tasks.ingest.values.meaning.sample import Sample
from tasks.ingest.values.meaning.twins import doubt_twins, mention_twin_files
from tasks.ingest.values.meaning.units import doubt_units


def judge_meaning(sample: Sample, files: list[str]) -> None:
    """What fails a test is among the sample's findings."""
    rows, source = sample.rows, sample.layout.source
    if not sample.amounts:
        return
    doubt_twins(sample)
    doubt_named_net(sample)
    mention_twin_files(sample, files)
    doubt_units(sample)
    if source.layout == "transactions" and "paid" in rows:
        doubt_migration(sample)
        (reserves.doubt_signs if "case_change" in rows else doubt_types)(sample)
        doubt_repeated_payments(sample)
        if "case_change" in rows and getattr(source, "payments_reduce_case", None) is None:
            reserves.doubt_drawing_down(sample)
    if "case_change" in rows if source.layout == "transactions" else source.layout == "snapshots":
        reserves.mention_stale_reserves(sample)
    account_for_amounts(sample)
