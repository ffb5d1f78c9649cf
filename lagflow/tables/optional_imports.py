"""The libraries that only some formats need."""

import sys
from types import ModuleType

from lagflow.support.errors import DataError


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """The package that holds ``module``. ``purpose`` opens the message that names the extra, if that is missing."""
    package = module.partition(".")[0]
    try:
        __import__(module)
    except ImportError:
        library = package.replace("_", "-")
        raise DataError(
            f"{purpose} need {library}. Install lagflow with its {extra} extra, or pip install {library}"
        ) from None
    return sys.modules[package]
