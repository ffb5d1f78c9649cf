"""Many series, each at chosen times."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from lagflow.estimation.inputs.options import Options
from lagflow.estimation.output_times import on_grid
from lagflow.estimation.results.estimates import Estimates
from lagflow.estimation.results.output_columns import Output
from lagflow.support.errors import DataError
from lagflow.tables.table import join_chunks

from .panels import Panel


@dataclass(frozen=True, eq=False, repr=False)
class GridPanel(Panel):
    """Its table has the series one after the other."""

    _members: list[Estimates] = field(kw_only=True)

    def __getitem__(self, number: int) -> Estimates:
        return self._members[number]

    def _output(self, what: str) -> Output:
        if self.keys is None:
            self._source(what)
        assert self.keys is not None
        outputs, tables = [self[number]._output(what) for number in self._kept], []
        for number, output in zip(self._kept, outputs, strict=True):
            assert output.table is not None
            tables.append(replace(output.table, keys=np.full(len(output), self.keys[number], object)))
        parts = [np.concatenate(each) for each in zip(*(output.columns[1] for output in outputs), strict=True)]
        return Output((outputs[0].columns[0], parts), join_chunks(tables))


def panel_on_grid(panel: Panel, options: Options) -> Panel:
    own = {}
    for number in panel._kept:
        try:
            own[number] = on_grid(panel[number], options.t_out, options.every)
        except DataError as error:
            raise DataError(f"{panel._prepared.series.name(number)}: {error}") from None
    like = next(iter(own.values()))
    cov = None if like.cov is None else np.full_like(like.cov, np.nan)
    failed = replace(
        like, mean=np.full(like.mean.shape, np.nan), cov=cov, loglik=np.nan, rejected=None, weights=None, _origin=None
    )
    members = [own.get(number, failed) for number in range(len(panel))]

    def gathered(name: str) -> Any:
        each = [getattr(member, name) for member in members]
        return None if each[0] is None else each if isinstance(panel.mean, list) else np.array(each)

    given = {each.name: getattr(panel, each.name) for each in fields(panel)}
    return GridPanel(**given | {"mean": gathered("mean"), "cov": gathered("cov")}, _members=members)
