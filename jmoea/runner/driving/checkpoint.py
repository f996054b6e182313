"""A run of `minimize` on disk: its state, a simulator's trials, and what it was called with."""

import contextlib
import json
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jmoea.core import checks
from jmoea.core.algorithm import Algorithm
from jmoea.core.fingerprint import Fingerprint
from jmoea.core.result import Result
from jmoea.core.trials import COLUMNS, Trials
from jmoea.runner.default import Settings
from jmoea.runner.driving.ledger import Ledger
from jmoea.runner.driving.patience import Standing
from jmoea.runner.driving.resuming import Deaths, Repeater
from jmoea.runner.driving.search import Search
from jmoea.runner.driving.start import held_by
from jmoea.runner.driving.steps import Position, Request
from jmoea.runner.storage import files
from jmoea.runner.storage.changes import Fingerprints, Repetition
from jmoea.runner.storage.configuration import Configuration, require_same
from jmoea.runner.storage.journal import Journal
from jmoea.runner.storage.migration import Arrays, outputs_of_format_4
from jmoea.runner.storage.records import OutputWriter, read_outputs
from jmoea.runner.storage.states import RUN, read_file, restored, write_file

# Unless the user says how often, saving takes at most this share of the time.
_SAVING_SHARE = 0.05
_OUTPUTS = "trials.outputs"


def stored_default(path: Path | None) -> tuple[Settings, int]:
    """Its settings, which depend on a budget and workers that may change; and its evaluations."""
    manifest, arrays = read_file(path) if path and path.exists() else ({"configuration": {}}, {})
    stored = manifest["configuration"]
    if stored.get("algorithm") != "Auto":
        return {}, 0
    batch, budget = stored.get("algorithm.batch"), stored.get("algorithm.budget")
    settings = Settings(pop_size=stored["algorithm.pop_size"], batch=batch, budget=budget)
    return settings, int(arrays.get("state.evaluations", 0))


class Checkpoint:
    """The file is replaced whole at each save. Trials since then are in a journal beside it."""

    def __init__(
        self,
        path: Path,
        algo: Algorithm,
        seed: int,
        every: int,
        ignore_changes: bool,
        thrifty: bool,
        former: Algorithm | None = None,
    ) -> None:
        """If `former` made the file, `algo` starts anew from the points that it evaluated."""
        self.former, self._seed = former, seed
        self.path, self.algo, self.every, self.thrifty = path, algo, every, thrifty
        self.configuration = Configuration({"algorithm": algo, "seed": seed})
        self.ignore_changes = ignore_changes
        self.fingerprints = Fingerprints(self.configuration.host_functions)
        self._as_json, self._warned_of = OutputWriter(), set[str]()
        self.journal = Journal(path.with_name(f"{path.name}.trials"), self._as_json)
        self._deaths, self._is_noisy = Deaths({}), False
        self._id = uuid.uuid4().hex
        self._saved_at, self._next_time = 0, 0.0

    @contextlib.contextmanager
    def holding(self, search: Search) -> Iterator[None]:
        """Resume `search` from what is stored, and keep other writers out."""
        path = self.path
        path.parent.mkdir(parents=True, exist_ok=True)
        with files.sole_writer(path.with_name(f".{path.name}.lock"), path):
            if path.exists():
                self._resume(search)
            if search.evaluations > search.budget:
                raise ValueError(
                    f"evaluations={search.budget} is a total, "
                    f"and {path} has already used {search.evaluations}"
                )
            self.save(search)
            if search.ledger:
                search.ledger.on_finished = self.journal.append
                if search.ledger.function.is_pointwise:
                    search.ledger.calls.started = self.journal.note_started
            with contextlib.closing(self.journal):
                yield

    def save_if_due(self, search: Search) -> None:
        if search.told - self._saved_at >= self.every and time.monotonic() >= self._next_time:
            self.save(search)
            for x in search.ledger.calls.under_way if search.ledger else []:
                self.journal.note_started(x)

    def save(self, search: Search, *, crashed: bool = False) -> None:
        """`crashed` says that the simulator raised, so that the user may be about to mend it."""
        began, ledger, position = time.monotonic(), search.ledger, search.position
        standing, arrays = search.standing, {"patience.front": search.standing.front}
        run: dict[str, Any] = {"id": self._id, "crashed": crashed}
        run["patience"] = [standing.violation, standing.improved_at, standing.judged_at]
        run["carrying"] = search.is_carried and not position
        if position:
            run["charged"] = position.charged
            leaves = jax.tree.leaves([part.unpacked() for r in position.unanswered for part in r])
            arrays |= {f"request.{i}": leaf for i, leaf in enumerate(leaves)}
        lines = {}
        with ledger.lock if ledger else contextlib.nullcontext():
            if ledger:
                numbers, trials = ledger.trials()
                arrays |= {f"trials.{name}": getattr(trials, name) for name in COLUMNS}
                arrays["trials.numbers"] = numbers
                counts = [ledger.evaluations, ledger.failures, ledger.reached]
                run |= {"counts": counts, "errors": trials.errors}
                deaths = self._deaths.after(x for rows in ledger.calls.suspects for x in rows)
                run |= {"deaths": deaths.as_json(), "noisy": self._is_noisy}
                lines[RUN + _OUTPUTS] = map(self._as_json, trials.outputs)
            write_file(
                self.path,
                search.state() if position else None,
                {RUN + name: array for name, array in arrays.items()},
                lines,
                configuration=self.configuration.described,
                functions=self.fingerprints.steady(),
                run=run,
            )
            self.journal.restart(self._id)
        self._saved_at = search.told
        self._next_time = began + self.thrifty * (time.monotonic() - began) / _SAVING_SHARE
        for name in sorted(self._as_json.inexact.keys() - self._warned_of):
            self._warned_of.add(name)
            checks.warn(
                f"output {name!r} holds a {self._as_json.inexact[name]}, which {self.path} cannot "
                "store as it is. After a resume it comes back as its text, or as the built-in type "
                "that it derives from. Return numbers, arrays, text, dates, tables or containers "
                "of those to keep it whole"
            )

    def _resume(self, search: Search) -> None:
        manifest, arrays = read_file(self.path)
        maker = self.former or self.algo
        expected = self.configuration
        if self.former:
            expected = Configuration({"algorithm": maker, "seed": self._seed})
        require_same(self.path, manifest["configuration"], expected, self.ignore_changes)
        run, ledger = manifest.get("run", {}), search.ledger
        own = {k.removeprefix(RUN): a for k, a in arrays.items() if k.startswith(RUN)}
        self._id = run.get("id", self._id)
        state = (
            restored(self.path, manifest, arrays, maker) if "charged" in run or not run else None
        )
        if state is not None and not self.former:
            charged = run.get("charged", int(state.evaluations))
            search.uncharged = int(state.evaluations) - charged
            search.position = search.steps.resumed(state.replace(evaluations=np.int32(charged)))
            search.position = _with_requests(search, search.position, own)
        if "patience" in run:
            search.standing = Standing(own["patience.front"], *run["patience"])
        if ledger and "counts" in run:
            self._restore_trials(ledger, run, own)
        elif ledger and state is not None:
            # Earlier formats kept no trials, but for the points in the state.
            ledger.count(int(state.evaluations), int(state.non_finite))
            search.take_over(held_by(Result(search.problem, state, {})))
        if search.evaluations or state is not None:
            self._is_noisy = run.get("noisy", False)
            self._require_same_functions(search, manifest.get("functions", {}), run)
        if ledger:
            running = list(ledger.unasked(self.journal.started(self._id)))
            workers = ledger.function.workers if ledger.function.executor else 1
            deaths = Deaths.from_json(run.get("deaths", [])).after(running[:workers])
            self._deaths = deaths.settled(ledger)
        if run.get("carrying") or (self.former and (state is not None or ledger)):
            search.carry_over(state)

    def _restore_trials(self, ledger: Ledger, run: dict[str, Any], own: Arrays) -> None:
        if _OUTPUTS in own:
            outputs = outputs_of_format_4(json.loads(own[_OUTPUTS].tobytes()))
        else:
            outputs = map(read_outputs, files.read_lines(self.path, RUN + _OUTPUTS))
        trials = Trials.of([own[f"trials.{name}"] for name in COLUMNS], run["errors"], outputs)
        ledger.add(trials, own["trials.numbers"])
        ledger.count(*run["counts"][:2])
        ledger.reached = run["counts"][2]
        for numbers, trials in self.journal.read(self._id):
            ledger.add(trials, numbers)

    def _require_same_functions(
        self, search: Search, stored: Fingerprint, run: dict[str, Any]
    ) -> None:
        def repeat() -> Repetition:
            if not (search.ledger and search.problem._simulator):
                return Repetition.UNKNOWN
            repetition = (repeater := Repeater(search.ledger, self._is_noisy))()
            self._is_noisy = repeater.is_noisy
            return repetition

        options = {"ignore": self.ignore_changes, "only_warn": run.get("crashed", False)}
        self.fingerprints.compare(self.path, stored, repeat=repeat, **options)


def _with_requests(search: Search, position: Position, arrays: Arrays) -> Position:
    """With the request that was made ahead, if there was one and it still fits."""
    stored = [arrays[f"request.{i}"] for i in range(sum(k.startswith("request.") for k in arrays))]
    if not stored or not search.steps.is_split:
        return position
    query, ticket = search.steps.request_layouts
    if [a.shape for a in stored] != [leaf.shape for leaf in query.leaves + ticket.leaves]:
        return position
    count = len(query.leaves)
    request = Request(query.packed(stored[:count]), ticket.packed(stored[count:]))
    return position._replace(unanswered=(request,))
