"""The public interface as plain data. Run this file on a release to write its sample."""

import dataclasses
import inspect
import json

import typer.main

import lagflow as lf
from lagflow.cli.app import build
from lagflow.graphs.diagram_files import FOLDER, shipped
from lagflow.graphs.subdiagrams import defaults


def public_objects():
    for module in (lf, lf.blocks, lf.models):
        for name in module.__all__:
            if not inspect.ismodule(item := getattr(module, name)):
                yield f"{module.__name__}.{name}", item


def own_members(kind):
    """Those that lagflow defines, with the fields of a data class."""
    names = {name for base in kind.__mro__ if base.__module__.startswith("lagflow") for name in vars(base)}
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def _arguments(function):
    """Each as ``name=default``, with those that only a keyword can give apart."""
    arguments = {"positional": [], "keyword": []}
    for name, each in inspect.signature(function).parameters.items():
        plain = isinstance(each.default, str | int | float | tuple | None)
        if not name.startswith("_") and name != "self":
            text = f"{name}={each.default!r}" if plain else name if each.default is each.empty else f"{name}=..."
            arguments["keyword" if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) else "positional"].append(text)
    return {kind: texts for kind, texts in arguments.items() if texts}


def _results():
    model, z = lf.Model(0.5, 1, 1, 1, P0=1), [1.0, 3, 2, 5, 4]
    ladder, numpy = lf.load("innovation_ladder", model=model, lag=1), {"backend": "numpy"}
    trials, report = lf.simulate(model, "kalman_filter", 0, steps=3, runs=2, **numpy), lf.stability(ladder)
    yield from (lf.fit(model, z, "R", **numpy), lf.forecast(model, z, 1, **numpy), trials, trials[0], report)
    yield from (
        report.loops[0],
        lf.state_space(ladder),
        lf.lag_performance(model),
        lf.smooth(model, [[z[:1], z[1:2]]], **numpy),
    )
    yield lf.lag_performance(lf.ContinuousModel(-1, 1, 1, R_density=1))


def describe():
    entries = {}
    for name, item in [*public_objects(), *((f"result {type(each).__name__}", type(each)) for each in _results())]:
        is_made = name.startswith("result") or (inspect.isclass(item) and issubclass(item, Exception))
        if hasattr(item, "model_rebuild"):  # Pydantic shows a block's keys only once it has built the class.
            item.model_rebuild()
        entries[name] = {} if is_made else _arguments(item)
        if hasattr(item, "model_rebuild"):
            entries[name]["keyword"].append("keys")
        for member in own_members(item) if inspect.isclass(item) else ():
            method = getattr(item, member, None)
            entries[f"{name}.{member}"] = _arguments(method) if callable(method) and inspect.isroutine(method) else {}
    for name, command in typer.main.get_command(build()).commands.items():
        entries[f"command {name}"] = {
            "positional": [each.name for each in command.params if each.param_type_name == "argument"],
            "flags": [flag for each in command.params for flag in (*each.opts, *each.secondary_opts) if "-" in flag],
        }
    for path in sorted([*FOLDER.glob("*.yaml"), *FOLDER.glob("parts/*.yaml")]):
        spec = shipped(path.stem)
        entries[f"diagram {path.stem}"] = {
            "params": [*defaults(spec)],
            "inputs": [*spec.inputs],
            "outputs": [*spec.outputs],
        }
    return entries


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in describe().items()) + "\n}")
