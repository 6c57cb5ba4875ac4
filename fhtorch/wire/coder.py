"""The entropy coder behind real bytes, which has no build for every system."""

import importlib
from typing import Any


class NoCoderError(ImportError):
    """Entropy-coded words can still be sent and counted, but not packed."""


def entropy_coder() -> Any:
    """Constriction's ``stream`` module."""
    try:
        return importlib.import_module("constriction").stream
    except ImportError:
        raise NoCoderError(
            "the real bytes of an entropy code need the package constriction, which has no build "
            "for Linux on Arm; install it from its source. Links count their bits without it"
        ) from None
