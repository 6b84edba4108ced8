"""The Python expressions that sinter's flags take. They come from the command line only, never from a file."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sinter

import quasistim
from quasistim._errors import InputError

_MODULES = {"math": math, "np": np, "sinter": sinter, "quasistim": quasistim}


def function(flag: str, expression: str, *names: str) -> Callable[..., Any]:
    """The expression as a function of `names`, whose errors name the flag."""
    try:
        compiled = eval(compile(f"lambda {', '.join(names)}: ({expression}\n)", flag, "eval"), dict(_MODULES))
    except SyntaxError as error:
        raise InputError(f"{flag} {expression!r} is not a Python expression: {error.msg}.") from None

    def call(*values: Any) -> Any:
        try:
            return compiled(*values)
        except Exception as error:
            raise InputError(f"{flag} {expression!r} raised {type(error).__name__}: {error}") from error

    return call


class Fields:
    """`m.key`, which is None where the metadata has no such key."""

    def __init__(self, metadata: Any) -> None:
        self.__metadata = metadata if isinstance(metadata, dict) else {}

    def __getattr__(self, key: str) -> Any:
        return self.__metadata.get(key)
