"""Warnings that point at the user's own line."""

import warnings
from inspect import currentframe
from pathlib import Path

_FOLDER = str(Path(__file__).parent)


def warn(message: str) -> None:
    frame, level = currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
