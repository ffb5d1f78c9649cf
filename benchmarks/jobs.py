"""Every job by name. `python -m benchmarks.jobs NAME SCALE OUT` runs one, and writes its rows to OUT as JSON lines."""

import json
import sys
import traceback
from dataclasses import asdict
from importlib import import_module

from .report import Row

WORKLOADS = ["W1", "W2", "W3", "W4"]
JOBS = {  # name: (module, function, arguments)
    **{f"lag-{name}": ("speed", "fixed_lag", [name]) for name in WORKLOADS[1:]},
    **{f"filter-{name}": ("speed", "classic", [0, name]) for name in WORKLOADS},
    **{f"interval-{name}": ("speed", "classic", [None, name]) for name in WORKLOADS},
    "streaming": ("speed", "streaming", []),
    "ladder": ("speed", "constant_gain_ladder", []),
    "series": ("speed", "many_series", []),
    "long-lag": ("speed", "long_lag", []),
    "stamped": ("speed", "stamped_streaming", []),
    "robust": ("robust", "cost", []),
    "watch": ("error_watch", "cost", []),
    "new-numbers": ("models", "new_numbers", []),
    "new-params": ("models", "new_params", []),
    "sensors": ("models", "many_sensors", []),
    "seasonal": ("models", "seasonal", []),
    "fit": ("models", "fits", []),
    "nonlinear": ("models", "nonlinear", []),
    **{method: ("formulas", "range_and_bearing", [method]) for method in ("extended", "unscented")},
    "blocks": ("models", "many_blocks", []),
    "layout": ("drawing", "layouts", []),
    "models": ("processes", "many_models", []),
    "columns": ("processes", "many_columns", []),
    "by": ("processes", "many_groups", []),
    "first-call": ("processes", "first_call", []),
    "memory": ("processes", "memory", []),
    "co2": ("processes", "main_job", []),
    "compile": ("processes", "compile_time", []),
    "stability": ("processes", "stability", []),
    "compare": ("comparison", "every_structure", []),
    "verify": ("processes", "verification", []),
    "files": ("processes", "long_files", []),
    "editor": ("editor", "updates", []),
}


def main(name: str, scale: int, path: str) -> None:
    module, function, arguments = JOBS[name]
    with open(path, "w", encoding="utf-8") as out:
        try:
            for row in getattr(import_module(f".{module}", __package__), function)(*arguments, scale):
                print(json.dumps(asdict(row)), file=out, flush=True)
        except Exception as error:
            traceback.print_exc()
            print(json.dumps(asdict(Row(name, failure=f"{type(error).__name__}: {error}"))), file=out)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3])
