"""Doing a step once when one subject is analysed in several ways, most of which leave its inputs as they were."""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

_RESULTS: ContextVar[dict[object, Any] | None] = ContextVar("results", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    """Meanwhile, a ``remembered`` function gives its earlier result for equal arguments. No caller may change it."""
    token = _RESULTS.set({})
    try:
        yield
    finally:
        _RESULTS.reset(token)


def remembered(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """For a function whose result depends on its arguments alone."""

    @wraps(function)
    def once(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
        results = _RESULTS.get()
        if results is None:
            return function(*arguments, **keywords)
        key = (function, hashlib.sha256(pickle.dumps((arguments, keywords))).digest())
        if key not in results:
            results[key] = function(*arguments, **keywords)
        return results[key]

    return once
