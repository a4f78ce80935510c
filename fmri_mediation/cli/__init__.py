"""Arguments in, exit status out."""

import atexit
import gc
import signal
import sys
from collections.abc import Sequence

_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main(arguments: Sequence[str] | None = None) -> int:
    """0 on success, 2 for bad input or usage, and 1 when anything else failed."""
    if arguments is None:
        # This process is ours. Its imports make millions of objects that stay, which need not be searched for garbage.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    try:
        # Even the imports are in here, so that Ctrl-C during start-up ends as cleanly as it does later.
        from fmri_mediation.cli.commands import execute

        return execute(arguments)
    except BaseException as error:
        if not _was_interrupted(error):
            raise
        print("Error: Interrupted. The same command resumes.", file=sys.stderr)
        return 128 + signal.SIGINT


def _was_interrupted(error: BaseException | None) -> bool:
    """A compiled library that is interrupted while it loads raises an error of its own."""
    if error is None:
        return False
    return isinstance(error, KeyboardInterrupt) or _was_interrupted(error.__cause__ or error.__context__)
