"""The business checks, as Great Expectations suites.

Each check has a table of facts with one row for everything it looks at. Thresholds are columns of
that table, since every line may have its own.
"""

from collections.abc import Mapping
from threading import Lock
from typing import Any

import pandas as pd

# A context is global to the process, and one shared between threads gives wrong results.
_LOCK = Lock()


def _suites() -> dict[str, list[Any]]:
    import great_expectations.expectations as gxe

    def at_least(larger: str, smaller: str) -> Any:
        return gxe.ExpectColumnPairValuesAToBeGreaterThanB(column_A=larger, column_B=smaller, or_equal=True)

    return {
        "control_totals": [at_least("allowed", "difference")],
        "totals_row": [at_least("allowed", "difference")],
        "loss_ratios": [at_least("loss_ratio", "lowest"), at_least("highest", "loss_ratio")],
        "claims_without_premium": [
            gxe.ExpectColumnValuesToBeBetween(column="earned_premium", min_value=0, strict_min=True)
        ],
        "period_gaps": [gxe.ExpectColumnValuesToBeBetween(column="missing", max_value=0)],
        "reaches_valuation": [at_least("allowed", "days_short")],
    }


def unexpected_rows(facts: Mapping[str, pd.DataFrame]) -> dict[str, list[int]]:
    """For each check, the positions of the facts that fail it."""
    with _LOCK:
        import great_expectations as gx
        from great_expectations.data_context.types import base

        config = base.DataContextConfig(
            store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
            progress_bars=base.ProgressBarsConfig(globally=False),
            analytics_enabled=False,
        )
        source = gx.get_context(project_config=config, mode="ephemeral").data_sources.add_pandas("extracts")
        failed: dict[str, list[int]] = {check: [] for check in facts}
        for check, expectations in _suites().items():
            if check not in facts or facts[check].empty:
                continue
            definition = source.add_dataframe_asset(check).add_batch_definition_whole_dataframe(check)
            batch = definition.get_batch(
                {"dataframe": facts[check].select_dtypes("number").reset_index(drop=True)}
            )
            suite = gx.ExpectationSuite(check, expectations)
            for outcome in batch.validate(suite, result_format="COMPLETE").results:
                # An expectation that could not be evaluated reports a failure and no rows.
                if not outcome.success and not outcome.result.get("unexpected_index_list"):
                    raise RuntimeError(f"The check {check} could not be run: {outcome.exception_info}")
                failed[check] += outcome.result.get("unexpected_index_list", [])
        return {check: sorted(set(rows)) for check, rows in failed.items()}
