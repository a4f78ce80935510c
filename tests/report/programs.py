"""The programs that open our pages and manuscripts."""

import os
import shutil

import pytest


def program(*names):
    """Its path. Without it the test skips, or fails in CI."""
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not on the PATH")
    return path
