"""What the page may ask. None of it can hold a path, other than the name of a file that the workspace offers."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, StrictBool, StrictInt

Numbers = StrictBool | StrictInt | float | list[float] | list[list[float]]
Answer = dict[str, object]
"""What the page gets back, as JSON."""


class Request(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Design(Request):
    """A diagram as the page has it."""

    text: str
    model: str = ""
    settings: dict[str, Numbers] = {}
    """The positions of the sliders that are not written in the text."""
    precision: Literal["double", "float", "fixed32", "fixed16"] = "double"
    input_range: float = Field(8, gt=0)
    """For fixed point, the largest size of any input."""


class Drawing(Request):
    design: Design
    gains: bool = False
    fold: bool = False


class Download(Drawing):
    suffix: Literal["svg", "tex", "h"]


class Source(Request):
    """Where the inputs come from."""

    kind: Literal["step", "impulse", "ramp", "sine", "noise", "model", "file"] = "step"
    file: str = ""
    columns: list[str] = []
    seed: int = Field(0, ge=0, lt=2**30)


class Frame(Request):
    """One moment of a simulation."""

    design: Design
    source: Source = Source()
    steps: int = Field(0, ge=0)
    """How many have been taken."""
    window: int = Field(200, ge=1, le=10_000)
    """How many the scope shows."""
    wires: list[str] = []
    """Those whose present values are wanted."""
    scope: list[str] = []
    """The wires whose traces are wanted."""
    outputs: list[str] = []
    """The diagram's outputs whose traces are wanted."""


class SetParam(Request):
    text: str
    name: str
    value: Numbers


class AddBlock(Request):
    text: str
    type: str
    line: int
    """Where the cursor is."""


class Save(Request):
    text: str
    version: str | None
    """That of the file which this text may replace."""


ACTIONS: dict[str, type[Request]] = {
    "choices": Request,
    "check": Design,
    "draw": Drawing,
    "simulate": Frame,
    "download": Download,
}
"""Those that the `Evaluator` answers, which tells them apart by their types."""
