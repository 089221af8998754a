"""The progress bar of a path or a cross-validation."""

import sys
from importlib.util import find_spec
from typing import Any

from cvxppg.arrays import has_missing

# Unless it is asked for, a bar appears only once the work has taken this many seconds.
LONG_WORK = 2.0


def progress_bar(progress: bool | None, total: int, name: str) -> Any:
    """With `progress=None`, a bar shows on long work in a terminal or a notebook, and never in a log."""
    if has_missing(progress) or progress not in (None, True, False):
        raise TypeError(f"progress must be True, False or None, not {progress!r}.")
    in_notebook = "ipykernel" in sys.modules
    if in_notebook and find_spec("ipywidgets"):
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm

    watched = in_notebook or getattr(sys.stderr, "isatty", lambda: False)()
    # Under pythonw and in windowed programs there is no stream to draw on.
    shown = sys.stderr is not None and (watched if progress is None else progress)
    delay = LONG_WORK if progress is None else 0
    return tqdm(total=total, desc=name, unit="point", disable=not shown, delay=delay)
