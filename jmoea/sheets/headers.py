"""Which of a table's columns hold which variables and outputs."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence

_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\]|\s/\s*\S+)\s*$")


def folded(text: object) -> str:
    """Text without what people and programs vary: letter case, spacing and brackets."""
    plain = unicodedata.normalize("NFKC", str(text)).replace("−", "-").casefold()
    return re.sub(r"[\s_\[\]]+", " ", plain).strip().removeprefix("'")


def _without_unit(text: object) -> str:
    return folded(_UNIT.sub("", str(text)))


class Headers:
    """Recognises the `names` of columns. `aliases` gives some of them a shorter name too."""

    def __init__(self, names: Sequence[str], aliases: Mapping[str, str]) -> None:
        self.names = names
        by_folded: dict[str, list[str]] = {}
        by_alias: dict[str, list[str]] = {}
        for name in names:
            by_folded.setdefault(folded(name), []).append(name)
        for name, alias in aliases.items():
            by_alias.setdefault(folded(alias), []).append(name)
        # From the most certain way to read a header to the least.
        self._readings: list[tuple[Callable[[object], str], dict[str, list[str]]]] = [
            (str, {name: [name] for name in names}),
            (folded, by_folded),
            (folded, by_alias),
            (_without_unit, by_alias | by_folded),
        ]

    def count(self, cells: Sequence[object]) -> int:
        """How many of the cells could be one of the names."""
        texts = {cell for cell in cells if isinstance(cell, str)}
        return sum(any(read(text) in known for read, known in self._readings) for text in texts)

    def matched(self, header: Sequence[object]) -> dict[str, list[int]]:
        """By name, the columns that have it. A doubtful header counts only for a missing name."""
        found: dict[str, list[int]] = {}
        taken: set[int] = set()
        for certainty, (read, known) in enumerate(self._readings):
            settled = set(found)
            for k, cell in ((k, cell) for k, cell in enumerate(header) if k not in taken):
                names = known.get(read(cell), [])
                if certainty > 1 or len(names) > 1:
                    names = [name for name in names if name not in settled]
                if len(names) > 1:
                    raise ValueError(f"column {cell!r} could be {' or '.join(map(repr, names))}")
                for name in names:
                    found.setdefault(name, []).append(k)
                    taken.add(k)
        return found
