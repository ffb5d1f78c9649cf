"""Rebuild the gallery page and every picture in the docs: python docs/gallery/build.py"""

import subprocess
import sys
from pathlib import Path

import lagflow as lf
from lagflow.graphs.diagram_files import shipped, shipped_names

FOLDER = Path(__file__).parent
EXAMPLES = FOLDER.parents[1] / "examples"
UNHINTED = FOLDER.parents[1] / "tests" / "graphs" / "drawing" / "diagrams"

# With a single state, some structures have nothing to stack or to change the coordinates of.
MODEL = lf.Model(A=[[0.9, 0.1], [0, 0.8]], G=[[0], [1]], H=[[1, 0]], Q=1, R=1, x0=[0, 0], P0=[[1, 0], [0, 1]])

INTRODUCTION = """\
# Gallery

Every shipped diagram, drawn from the file that runs. The model has no control input and starts from zero, so the blocks
for those are left out, and the gain computation is folded away. [Drawing](drawing-and-editing.md) explains the symbols.
Each names its [source](papers.md). `python docs/gallery/build.py` rebuilds this page.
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
        "layout-pid": lf.render(UNHINTED / "pid_antiwindup.yaml", title=""),
        "layout-lattice": lf.render(UNHINTED / "lattice_fir.yaml", title=""),
        "layout-cascade": lf.render(UNHINTED / "cascade_df2.yaml", title=""),
    }


def page() -> str:
    sections = [INTRODUCTION]
    for name in shipped_names():
        spec = shipped(name)
        caption = f"`{name}`. {spec.description}.\n\n*{spec.citation}.*"
        sections.append(f"## {spec.title}\n\n{caption}\n\n![{spec.title}](gallery/{name}.svg)\n")
    return "\n".join(sections)


def plots() -> None:
    """The plots in the README and the docs."""
    images, nile = FOLDER.parent / "images", lf.load_model(EXAMPLES / "nile.yaml")
    smooth = ["smooth", EXAMPLES / "nile.csv", "--model", EXAMPLES / "nile.yaml", "--time", "year", "--lag", "10"]
    subprocess.run(
        [sys.executable, "-m", "lagflow.cli", *smooth, "--plot", images / "nile.png"], check=True, capture_output=True
    )
    lf.stability(lf.load("meditch", model=nile, lag=5)).plot(images / "poles.png")
    velocity = lf.models.velocity(measurement_std=0.5, process_std=1)
    lf.lag_performance(velocity, dt=0.1).plot(images / "lag.png")
    structures = ["kalman_filter", "innovation_ladder", "rts", "meditch"]
    lf.simulate(lf.Model(0.9, 1, 0.19, 1, 0, 1), structures, 5, steps=150).plot(images / "simulate.png")
    tracking = lf.Model([[1, 1], [0, 1]], [[1, 0]], 0.01, 1, G=[[0.5], [1]], states=["position", "speed"])
    lf.verify(lf.load("innovation_ladder"), tracking, 5).plot(images / "verify.png")
    for script in ("papers", "lecture", "equaliser", "fm_demodulator"):
        subprocess.run([sys.executable, EXAMPLES / f"{script}.py"], cwd=images, check=True, capture_output=True)


def main() -> None:
    plots()
    drawn = pictures()
    for old in FOLDER.glob("*.svg"):
        old.unlink()
    for name, svg in drawn.items():
        (FOLDER / f"{name}.svg").write_text(svg or "", encoding="utf-8", newline="\n")
    FOLDER.with_suffix(".md").write_text(page(), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
