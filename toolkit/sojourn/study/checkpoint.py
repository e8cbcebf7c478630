"""Finished work, saved as it comes: a line of JSON for the design, and one for each result.

A line is written whole or, if the study is killed, cut short; it is then passed over.
"""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sojourn._utils.files import cannot_write, check_writable, read_bytes, staged
from sojourn.errors import InputError, Note, count, listing
from sojourn.study.scenario import Replicate
from sojourn.study.simulator import CalibratedTruth
from sojourn.version import __version__

FORMAT_VERSION = 1


def _line(record: Mapping[str, Any]) -> bytes:
    return json.dumps(record, separators=(",", ":")).encode() + b"\n"


class DesignHashes(NamedTuple):
    """The hashes by which a checkpoint tells one study's design from another's."""

    #: A hash of each thing that all results rest on.
    shared: Mapping[str, str]
    #: By number, each scenario's levels, and a hash of what they change and of its life table.
    scenarios: Mapping[int, tuple[Mapping[str, str], str]]
    #: By number, a hash of each file, module and registered class that a scenario uses.
    dependencies: Mapping[int, Mapping[str, str]]


class Checkpoint:
    """A study's finished work, read from `path` and added to it. With no `path` nothing is saved.

    Scenarios are saved under their levels, since a new level renumbers them.
    """

    def __init__(self, path: Path | None, design: DesignHashes) -> None:
        self.path, self.notes, self._scenarios = path, list[Note](), design.scenarios
        self.dependencies = design.dependencies
        #: The scenarios whose dependencies the file holds.
        self._recorded: set[int] = set()
        self.calibrated: dict[int, CalibratedTruth] = {}
        self.replicates: dict[tuple[int, int], Replicate] = {}
        self._header = {"sojourn_checkpoint": FORMAT_VERSION, "design": dict(design.shared)}
        self._is_new, self._is_cut_short = True, False
        if path is not None:
            check_writable(path.parent, [path.name])
            if path.exists() and (raw := read_bytes(path)):
                self._read(raw)

    def _read(self, raw: bytes) -> None:
        first, *lines = raw.split(b"\n")
        version = self._check(first)
        self._is_new, self._is_cut_short, damaged = False, not raw.endswith(b"\n"), 0
        numbers = {tuple(levels.values()): n for n, (levels, _) in self._scenarios.items()}
        hashes, dependencies = {}, dict[int, dict[str, str]]()
        for line in filter(None, lines):
            try:
                record = json.loads(line)
                if (number := numbers.get(tuple(record.pop("levels")))) is None:
                    continue
                if "settled" in record:
                    hashes[number] = record["design"]
                    self.calibrated[number] = CalibratedTruth(**record["settled"])
                    dependencies.setdefault(number, {}).update(record.get("dependencies", {}))
                    continue
                key = number, record.pop("replicate")
                values = np.array(record.pop("values"), dtype=float)
                if not (replicate := Replicate(values, **record)).setup_failures:
                    self.replicates[key] = replicate
            except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                damaged += 1
        for number, digest in hashes.items():
            if digest != self._scenarios[number][1]:
                raise self._another_design(f"the levels or life table of scenario {number}")
        self.replicates = {k: v for k, v in self.replicates.items() if k[0] in self.calibrated}
        if self.replicates:
            text = f"{count(len(self.replicates), 'data set')} had been saved in {self.path}."
            if damaged:
                text += f" {count(damaged, 'line')} could not be read, so that work was done again."
            self.notes.append(Note(text))
        if self.replicates and version != __version__:
            text = (
                f"The saved results are from Sojourn {version}, and any others from {__version__}."
            )
            self.notes.append(Note(text, warning=True))
        self._check_dependencies(dependencies)

    def _check_dependencies(self, saved: Mapping[int, Mapping[str, str]]) -> None:
        """Refuse saved results whose files, modules or classes have changed.

        The first release recorded none, so its checkpoints are taken on trust.
        """
        unchecked, with_results = set[str](), {number for number, _ in self.replicates}
        for number, before in saved.items():
            now = self.dependencies[number]
            changed = [name for name in now if before.get(name, now[name]) != now[name]]
            if changed and number in with_results:
                raise self._another_design(" and ".join(changed))
            if not changed and now.keys() <= before.keys():
                self._recorded.add(number)
            elif number in with_results:
                unchecked |= now.keys() - before.keys()
        if unchecked:
            text = (
                f"{self.path} did not record {' or '.join(sorted(unchecked))}. If that has changed "
                "since, the saved results are out of date: write somewhere else."
            )
            self.notes.append(Note(text))

    def _another_design(self, difference: str) -> InputError:
        return InputError(
            f"{self.path}: this checkpoint was made for another design, which differs in "
            f"{difference}. Change that back to resume it, or write somewhere else."
        )

    def _check(self, line: bytes) -> str:
        """Check that the first line is of this design, and return the version that wrote it."""
        try:
            header = json.loads(line)
            written, design = int(header["sojourn_checkpoint"]), dict(header["design"])
        except (ValueError, KeyError, TypeError, RecursionError):
            text = "this is not a study's checkpoint. Write somewhere else."
            raise InputError(f"{self.path}: {text}") from None
        if written > FORMAT_VERSION:
            raise InputError(f"{self.path}: it is from a later Sojourn. Upgrade to resume it.")
        expected: Any = self._header["design"]
        if others := [key for key in expected | design if expected.get(key) != design.get(key)]:
            raise self._another_design(listing(others))
        return str(header.get("version"))

    def add(
        self, scenario: int, calibrated: CalibratedTruth, replicates: Mapping[int, Replicate]
    ) -> None:
        levels, design = self._scenarios[scenario]
        place = {"levels": list(levels.values())}
        first: dict[str, Any] = {**place, "design": design, "settled": vars(calibrated)}
        first["dependencies"] = self.dependencies[scenario]
        records = [] if scenario in self._recorded else [first]
        self._recorded.add(scenario)
        self.calibrated[scenario] = calibrated
        for number, replicate in replicates.items():
            self.replicates[scenario, number] = replicate
            if replicate.setup_failures:
                continue
            values = np.where(np.isnan(replicate.values), None, replicate.values).tolist()  # type: ignore[call-overload]
            records.append({**place, "replicate": number, **vars(replicate), "values": values})
        if self.path is not None:
            self._append(self.path, b"\n" * self._is_cut_short + b"".join(map(_line, records)))
            self._is_new = self._is_cut_short = False

    def _append(self, path: Path, lines: bytes) -> None:
        if self._is_new:
            with staged(path.parent, [path.name]) as scratch:
                (scratch / path.name).write_bytes(_line(self._header | {"version": __version__}))
        try:
            with path.open("ab") as file:
                file.write(lines)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            reason = cannot_write(path, error)
            raise InputError(f"{reason} The saved work can be resumed.") from None
