"""A company's own Great Expectations suite, run on a table."""

from dataclasses import dataclass
from threading import Lock
from typing import Any

import pandas as pd

from schemas.refusal import Refusal

# A context is global to the process, and one shared between threads gives wrong results.
_LOCK = Lock()


@dataclass(frozen=True)
class Unmet:
    """An expectation that the table does not meet."""

    expectation: str  # its description, or its type and arguments
    rows: list[int]  # the positions of the rows at fault, if it judges rows one by one
    observed: str  # what was found instead, or why it could not be judged


def unmet_expectations(saved: dict[str, Any], name: str, table: pd.DataFrame) -> list[Unmet]:
    """`saved` is a suite as Great Expectations writes it to JSON, and `name` its file."""
    with _LOCK:
        import great_expectations as gx
        from great_expectations.core.suite_parameters import parse_suite_parameter
        from great_expectations.data_context.types import base
        from great_expectations.exceptions import SuiteParameterError
        from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

        config = base.DataContextConfig(
            store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
            progress_bars=base.ProgressBarsConfig(globally=False),
            analytics_enabled=False,
        )
        source = gx.get_context(project_config=config, mode="ephemeral").data_sources.add_pandas("extracts")
        definition = source.add_dataframe_asset("extract").add_batch_definition_whole_dataframe("extract")
        batch = definition.get_batch({"dataframe": table.reset_index(drop=True)})
        unmet = []
        # A suite holds its parameters' values, but Great Expectations does not take them from it.
        parameters = saved.get("suite_parameters") or saved.get("evaluation_parameters") or {}
        for entry in saved["expectations"]:
            kind = entry.get("type") or entry.get("expectation_type")  # as versions before 1.0 wrote it
            arguments = {key: value for key, value in entry.get("kwargs", {}).items() if key != "batch_id"}
            for key, value in arguments.items():
                if isinstance(value, dict) and "$PARAMETER" in value:
                    try:
                        arguments[key] = parse_suite_parameter(value["$PARAMETER"], parameters)
                    except SuiteParameterError:
                        raise Refusal(
                            f"{name}: the parameter {value['$PARAMETER']!r} has no value. Give it one "
                            'under "suite_parameters" in that file.'
                        ) from None
            try:
                expectation = ExpectationConfiguration(kind, _with_times(arguments, table)).to_domain_obj()
            except Exception as error:  # Great Expectations has no one class for a bad definition
                cause = " ".join(str(error.__cause__ or error).split())[:300]
                raise Refusal(f"{name}: Great Expectations cannot load {kind!r}: {cause}") from None
            outcome = batch.validate(expectation, result_format={"result_format": "COMPLETE"})
            if not outcome.success:
                listed = ", ".join(f"{key} = {value!r}" for key, value in arguments.items())
                rows = outcome.result.get("unexpected_index_list") or []
                unmet.append(Unmet(entry.get("description") or f"{kind}({listed})", rows, _observed(outcome)))
        return unmet


def _with_times(arguments: dict[str, Any], table: pd.DataFrame) -> dict[str, Any]:
    """pandas will not compare a column of dates with a bound that has no time of day."""
    if arguments.get("column") not in table.select_dtypes("datetime"):
        return arguments
    bounds = [key for key in ("min_value", "max_value") if isinstance(arguments.get(key), str)]
    return arguments | {key: pd.Timestamp(arguments[key]).to_pydatetime() for key in bounds}


def _observed(outcome: Any) -> str:
    if "observed_value" in outcome.result:
        return f"found {str(outcome.result['observed_value'])[:200]}"
    # An expectation that cannot be evaluated, as of a column that is not there, fails without raising.
    raised = outcome.exception_info or {}
    causes = [raised] if "exception_message" in raised else list(raised.values())
    messages = [cause["exception_message"] for cause in causes if cause["exception_message"]]
    return f"it could not be run: {messages[0][:200].rstrip('.')}" if messages else "it is not met"
