import inspect
from typing import Annotated

import typer

from lagflow.blocks import Block
from lagflow.graphs.diagram_files import shipped, shipped_names


def command(blocks: Annotated[bool, typer.Option("--blocks", help="List the block types instead.")] = False) -> None:
    """List the shipped diagrams, each with its source."""
    if blocks:
        kinds = sorted(Block.registry.items())
        rows = {name: (inspect.getdoc(kind) or "").split("\n")[0].replace("``", "") for name, kind in kinds}
    else:
        rows = {name: f"{shipped(name).description} ({shipped(name).citation})" for name in shipped_names()}
    for name, text in rows.items():
        print(f"{name:{max(map(len, rows))}}  {text}")
