import itertools
from collections.abc import Iterator
from typing import Annotated

import typer

from ...estimation.fitting.noise_levels import FIT_ROWS
from ...models.structural import TRENDS
from ...runtime.checkpoints import Checkpoint, read_checkpoint, using
from ...support.errors import DataError
from ...support.figures import check_target
from ...support.files import refuse_overwrite
from ...tables import Chunk, join_chunks, sort_by_time
from ...tables.partial_output import partial_name
from ..following import KIND, adopt_saved, follow
from ..plans import Plan, Request
from ..reading import DataArgument, Reading
from ..terminal import Interruption, counted, progress, shows_progress, tracked
from ..whole import smooth_each, smooth_whole

LIVE_FIT_ROWS, LIVE_STEP_ROWS = 200, 5
"""The rows that a stream is held for, to fit a model and to see the time step."""


def command(
    data: DataArgument,
    model: Annotated[
        str, typer.Option("--model", metavar="MODEL", help="A model file, or level, velocity or acceleration.")
    ],
    request: Request,
    reading: Reading,
) -> None:
    """Smooth the measurements in a file or a live stream.

    Writes the time as given, then NAME and NAME_std for each state, and a summary on standard error. A ready-made model
    fits the noise levels that are not given.

    \b
    lagflow smooth log.csv --model velocity --time t --gate 5 --plot log.png
    sensor | lagflow smooth - --model model.yaml --lag 20 --checkpoint state.npz
    """
    _protect(data, model, request)
    at_once = {"--lag all": request.lag == "all", "--plot": request.plot, "--by": request.by, "--sort": reading.sort}
    waits = [flag for flag, given in at_once.items() if given]
    if request.checkpoint and waits:
        raise DataError(f"{waits[0]} needs all the rows at once, so it cannot go with --checkpoint")
    saved = read_checkpoint(request.checkpoint, KIND) if request.checkpoint and request.checkpoint.exists() else None
    stop = Interruption()
    with stop.watching(), reading.open(data) as table:
        plan = Plan(table, model, request, reading, saved.notes.get("origin") if saved else None)
        live = table.live and not waits
        lag = request.lag or ("auto" if live or request.checkpoint else "all")
        with progress("reading", table.size, shows_progress(table, request.output) and not request.quiet) as update:
            chunks = tracked(plan.chunks, table, update)
            if request.by:
                chunks = sort_by_time(chunks) if reading.sort else chunks
            else:
                chunks = stop.ending(chunks) if live else reading.ordered(chunks)
            if lag == "all" or request.plot or request.by:
                rows: Chunk | None = join_chunks(chunks)
            else:
                rows = _stream(plan, chunks, lag, live, saved, stop)
        if rows is not None:
            (smooth_each if request.by else smooth_whole)(plan, rows, lag)


def _protect(data: str, model: str, request: Request) -> None:
    if request.plot:
        check_target(request.plot)
    taken = [data, None if model in TRENDS else model, request.structure]
    draft = partial_name(request.output) if request.output and request.checkpoint else None
    for written in (request.output or "-", request.plot, request.checkpoint, draft):
        refuse_overwrite(written, *taken)
        taken.append(None if written == "-" else str(written or "") or None)


def _stream(
    plan: Plan, chunks: Iterator[Chunk], lag: str, live: bool, saved: Checkpoint | None, stop: Interruption
) -> Chunk | None:
    """Smooth chunk by chunk or, if the table turns out to be short, return all of it."""
    request = plan.request
    if saved and request.checkpoint:
        with using(request.checkpoint):
            adopt_saved(plan, saved)
        follow(plan, chunks, saved, stop)
        return None
    wanted = FIT_ROWS
    if live:
        needs_step = plan.timed and (lag == "auto" or request.stationary or getattr(plan.model, "R", None) is None)
        wanted = LIVE_FIT_ROWS if plan.needs_fit else LIVE_STEP_ROWS if needs_step else 1
        if plan.needs_fit:
            request.tell(f"holding the first {wanted} rows, to fit the noise levels that were not given")
    held: list[Chunk] = []
    while sum(map(len, held)) < wanted and (chunk := next(chunks, None)) is not None:
        held.append(chunk)
    if not held:
        return None
    head = join_chunks(held)
    if len(head) < wanted and not live and not request.checkpoint:
        return head
    plan.settle(head[:wanted], lag, f"the first {counted(min(wanted, len(head)), 'row')}")
    follow(plan, itertools.chain([head], chunks), None, stop)
    return None
