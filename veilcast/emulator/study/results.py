"""Trials' results on disk, one file each, so that an interrupted study goes on where it stopped."""

import json
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed, parallel_config  # type: ignore[import-untyped]

from ...delivery import compile_kernels
from ...model import VeilcastError
from .trial import Results, Trial, run_trial

FORMAT_VERSION = 1


class ResultStore:
    """A result's file is named after everything that it depends on, so presets and seeds can share a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def load(self, trial: Trial) -> dict[str, Any] | None:
        """The stored result, or None when there is none or a crash has cut it short."""
        path = self._path(trial)
        try:
            stored = json.loads(path.read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        version = stored.get("format") if isinstance(stored, dict) else None
        if version != FORMAT_VERSION:
            raise VeilcastError(
                f"{path} has format {version}, and this Veilcast reads {FORMAT_VERSION}; use a new folder"
            )
        result: dict[str, Any] = stored["result"]
        return result

    def complete(self, trials: Iterable[Trial], processes: int | None, progress: Callable[[int, int], None]) -> Results:
        """Run the trials that have no result yet, and return all. `progress` gets how many are done, and the total."""
        distinct = {trial.key: trial for trial in trials}
        results = {key: result for key, trial in distinct.items() if (result := self.load(trial)) is not None}
        progress(len(results), len(distinct))
        # Layout by layout, so that an interrupted study has a report at once with fewer layouts.
        missing = sorted((t for t in distinct.values() if t.key not in results), key=lambda t: t.seed)
        with parallel_config("loky", inner_max_num_threads=1):
            parallel = Parallel(processes or -1, return_as="generator_unordered", batch_size=1)
            for trial, result in parallel(delayed(_run)(trial) for trial in missing):
                self.save(trial, result)
                results[trial.key] = result
                progress(len(results), len(distinct))
        return results

    def save(self, trial: Trial, result: dict[str, Any]) -> None:
        """Store a result in one atomic step."""
        path = self._path(trial)
        draft = path.with_suffix(f".{os.getpid()}.draft")
        draft.write_text(json.dumps({"format": FORMAT_VERSION, "trial": trial.to_dict(), "result": result}))
        draft.replace(path)

    def _path(self, trial: Trial) -> Path:
        return self._folder / f"{trial.key}.json"


def _run(trial: Trial) -> tuple[Trial, dict[str, Any]]:
    compile_kernels()  # so that loading them is not counted in the first trial's CPU time
    return trial, run_trial(trial)
