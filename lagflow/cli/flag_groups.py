"""Options that several commands share, declared once as the fields of a dataclass."""

import dataclasses
import functools
import inspect
from collections.abc import Callable


def _is_group(annotation: object) -> bool:
    return isinstance(annotation, type) and dataclasses.is_dataclass(annotation)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command with each parameter that is a dataclass spread out into an option for each field."""
    given = inspect.signature(command, eval_str=True).parameters
    groups = {name: parameter.annotation for name, parameter in given.items() if _is_group(parameter.annotation)}
    spread: list[inspect.Parameter] = []
    for name, parameter in given.items():
        spread += inspect.signature(groups[name]).parameters.values() if name in groups else [parameter]

    @functools.wraps(command)
    def run(**options: object) -> None:
        def gather(group: type) -> object:
            return group(**{field.name: options.pop(field.name) for field in dataclasses.fields(group)})

        gathered = {name: gather(group) for name, group in groups.items()}
        command(**options, **gathered)

    vars(run)["__signature__"] = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in spread])
    run.__annotations__ = {each.name: each.annotation for each in spread}
    return run
