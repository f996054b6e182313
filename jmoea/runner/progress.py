"""Progress bars."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm


def progress_bar(total: int | None, show: bool | None, label: str, unit: str = "run") -> "tqdm":
    """A bar in a terminal or a notebook; silent in a log file unless asked for."""
    from tqdm import tqdm

    if show is None:
        show = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(total=total, desc=label, unit=unit, disable=not show, dynamic_ncols=True)
