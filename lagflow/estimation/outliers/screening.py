"""From the options for wild values and angles to the params of the estimator diagram."""

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.inputs.angle_ranges import AngleRanges, angle_ranges
from lagflow.estimation.inputs.forecast_rows import table_step
from lagflow.estimation.inputs.observations import Observations
from lagflow.estimation.inputs.options import Options
from lagflow.estimation.inputs.table_columns import warn_if_uneven


def screening_for(data: Observations, options: Options) -> tuple[dict[str, float | Array], AngleRanges]:
    """Check the spacing, and give the estimator diagram's params for wild values and angles, and their ranges."""
    warn_if_uneven(data.model, data.table, table_step(data.table))
    ranges = angle_ranges(data.model, options.angles, data.measurements)
    params: dict[str, float | Array] = (
        {} if options.gate is None else {"gate": float(options.gate), "patience": options.patience}
    )
    if options.robust:
        params["robust"] = options.degrees_of_freedom
    return params | ({} if options.angles is None else {"periods": ranges.periods(data.model.m)}), ranges
