"""Rebuild the gallery page and its pictures: python docs/gallery/build.py"""

from pathlib import Path

import lagflow as lf
from lagflow.graphs.library import shipped, shipped_names

FOLDER = Path(__file__).parent

# With a single state, some structures have nothing to stack or to change the coordinates of.
MODEL = lf.Model(A=[[0.9, 0.1], [0, 0.8]], G=[[0], [1]], H=[[1, 0]], Q=1, R=1, x0=[0, 0], P0=[[1, 0], [0, 1]])

INTRODUCTION = """\
# Gallery

Every shipped diagram, drawn from the file that runs. The model has no control input and starts from zero, so the blocks
for those are left out, and the gain computation is folded away. [Drawing](drawing.md) explains the symbols and options.
`python docs/gallery/build.py` rebuilds this page.
"""


def pictures() -> dict[str, str | None]:
    ladder, meditch = lf.load("innovation_ladder", model=MODEL, lag=1000), lf.load("meditch", model=MODEL)
    return {
        **{
            name: lf.render(lf.load(name, model=MODEL if shipped(name).shares == "model" else None), title="")
            for name in shipped_names()
        },
        "option-long": lf.render(ladder, widths=True, title=""),
        "option-fold": lf.render(ladder, fold=["filter"], title=""),
        "option-gains": lf.render(ladder.with_params(lag=2), gains=True, title=""),
        "option-unstable": lf.render(meditch, report=lf.stability(meditch), title=""),
        "option-automatic": lf.render(FOLDER.parents[1] / "examples" / "observer.yaml", title=""),
    }


def page() -> str:
    sections = [INTRODUCTION]
    for name in shipped_names():
        spec = shipped(name)
        sections.append(f"## {spec.title}\n\n`{name}`. {spec.description}.\n\n![{spec.title}](gallery/{name}.svg)\n")
    return "\n".join(sections)


def main() -> None:
    drawn = pictures()
    for old in FOLDER.glob("*.svg"):
        old.unlink()
    for name, svg in drawn.items():
        (FOLDER / f"{name}.svg").write_text(svg or "", encoding="utf-8", newline="\n")
    FOLDER.with_suffix(".md").write_text(page(), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
