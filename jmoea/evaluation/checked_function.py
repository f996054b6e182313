"""A user's NumPy function, and the checks on its results."""

import contextlib
import dataclasses
from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np
from jaxtyping import Float

from jmoea.core import checks
from jmoea.core.precision import finite_range
from jmoea.evaluation.snapshots import snapshot

ROLES = ("objectives", "constraints", "equalities")
# The role of a function that gives the objectives and the constraints side by side.
OUTPUTS = "outputs"
_BATCHES = (
    "from_numpy passes a batch (k, n) and expects a row per point, as from "
    "np.column_stack([x[:, 0], x[:, 1]]). For a function of one point, pass batched=False"
)
_DESIGN, _DESIGNS_SHOWN = "The design was ", 8


@dataclasses.dataclass
class CallLog:
    """The failures in a row, and each column's finite extremes before they were rounded."""

    streak: int = 0
    has_worked: bool = False
    ranges: Float[np.ndarray, "2 m"] | None = None


@dataclasses.dataclass(frozen=True)
class OnePoint:
    """A function of one point, as a function of a batch."""

    fn: Callable
    role: str

    @property
    def __name__(self) -> str:
        return getattr(self.fn, "__name__", type(self.fn).__name__)

    def __call__(self, x: Float[np.ndarray, "k n"], *args: object) -> Float[np.ndarray, "k m"]:
        results = [snapshot(self.fn(point, *args)) for point in x]
        for result in results:
            checks.returns_numbers(self.role, result)
        return np.array([np.atleast_1d(checks.unmasked(result)) for result in results], float)


@dataclasses.dataclass(frozen=True)
class CheckedFunction:
    """A NumPy function from (k, n) to (k, width), and how it is to be called.

    Attributes:
        survives: Whether a run goes on after a call has raised.
        workers: How many calls run at once, if that is known.
        timeout: The seconds that one call may take.
        is_capped: Whether the executor would run more calls at once than `workers`.
        pins: The variables whose range holds no float32, with the values that they stand for.
    """

    fn: Callable
    width: int
    role: str
    executor: Executor | None = None
    survives: bool = False
    workers: int | None = None
    timeout: float | None = None
    is_capped: bool = False
    pins: tuple[tuple[int, float], ...] = ()
    log: CallLog = dataclasses.field(default_factory=CallLog, compare=False)

    @property
    def is_pointwise(self) -> bool:
        """Whether each point has a call of its own."""
        may_fail_alone = self.survives or self.timeout is not None
        return self.executor is not None or may_fail_alone or isinstance(self.fn, OnePoint)

    def as_received(self, x: Float[np.ndarray, "k n"]) -> Float[np.ndarray, "k n"]:
        """The search's points as the function gets them."""
        x = x.astype(np.float64)
        for column, value in self.pins:
            x[x[:, column] == np.float32(value), column] = value
        return x

    def designs(self, x: Float[np.ndarray, "k n"]) -> str:
        """Points for a message, as the function gets them."""
        space = getattr(self.fn, "space", None)
        shown = [repr(space.plain(row) if space else row.tolist()) for row in x[:_DESIGNS_SHOWN]]
        more = f" or one of {len(x) - len(shown)} more" if len(x) > len(shown) else ""
        return " or ".join(shown) + more

    def explain(
        self, error: BaseException, x: Float[np.ndarray, "k n"], *, was_raised: bool
    ) -> None:
        """Name the design; and the likely cause, if a function fails on its first batch."""
        notes = getattr(error, "__notes__", [])
        suspect = was_raised and not self.log.has_worked and not isinstance(self.fn, OnePoint)
        with contextlib.suppress(AttributeError):  # the user's own exception may be frozen
            if suspect and isinstance(error, IndexError | TypeError | ValueError):
                error.add_note(_BATCHES)
            if len(x) == 1 and not any(str(note).startswith(_DESIGN) for note in notes):
                error.add_note(_DESIGN + self.designs(x))

    def kept(self, result: object) -> dict[str, object] | None:
        """The outputs of a call by name, if they have names."""
        return None

    def accepted(self, shape: tuple[int, ...], result: object) -> Float[np.ndarray, "k m"]:
        """What the function returned for points of this shape, checked and logged."""
        checks.returns_numbers(self.role, result)
        values, expected = np.asarray(checks.unmasked(result), dtype=float), (shape[0], self.width)
        if values.shape != expected and not (self.width == 1 and values.shape == shape[:1]):
            hint = "" if isinstance(self.fn, OnePoint) else f". {_BATCHES}"
            raise ValueError(
                f"{self.role} must map shape {shape} to {expected}, "
                f"but returned {values.shape}{hint}"
            )
        values = values.reshape(expected)
        earlier = [] if self.log.ranges is None else [self.log.ranges]
        self.log.has_worked, self.log.ranges = True, finite_range(np.vstack([values, *earlier]))
        return values
