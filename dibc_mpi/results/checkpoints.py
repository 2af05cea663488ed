"""Saving unfinished work, and finding it again.

A checkpoint is a folder of `.npz` files with no pickles, one for each piece of work: the pilot's
choice, a subset's chain, or the refinement so far. Each is written atomically by its rank, carries
the identity of its run, and is checked by the zip format's CRC when read. Every piece is a
deterministic function of that identity, so any mix of old, new and redone pieces is consistent.
"""

import hashlib
import json
import math
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dibc_mpi.arrays import Array, Integers
from dibc_mpi.config.loading import validate
from dibc_mpi.config.settings import RunConfig, Settings
from dibc_mpi.errors import InputError
from dibc_mpi.files.atomic import replacing
from dibc_mpi.model.streams import scramble
from dibc_mpi.progress import printable
from dibc_mpi.tables.table import blocks

FORMAT_VERSION = 3
FOLDER_PATTERN = "[0-9a-f]" * 16
Arrays = dict[str, Array]
# How the keys start that the saved work depends on. The others may change between attempts.
_SAVED_WORK = (
    *("input.transform", "input.cofactor", "seed", "cleaning.", "model.", "prior.", "partition."),
    *("sampler.", "refinement.", "linking.enabled", "samples."),
)
# The model of version 1, in the keys that came after it.
_FIRST_RELEASE = {
    "prior.covariance": "hierarchical",
    "samples.align": False,
    "sampler.chains": 1,
    "sampler.shared_burn_in": 0,
    "refinement.nearest_groups": "all",
}


@dataclass(frozen=True)
class Identity:
    settings: dict[str, Any]  # by dotted key
    data: str  # a checksum of the input's rows
    version: int

    @property
    def model(self) -> dict[str, Any]:
        return self.settings | (_FIRST_RELEASE if self.version == 1 else {})

    @property
    def has_wraps(self) -> bool:
        """Those of earlier releases have none: their `data` is a checksum alone."""
        return not self.data.isalnum()

    def text(self) -> str:
        fields = {"format_version": self.version, "settings": self.settings, "data": self.data}
        return json.dumps(fields, sort_keys=True)


class Checkpoints:
    """Keeps nothing and never stops. It is the Python API's."""

    advanced = False  # whether this rank has had any work to offer
    version = FORMAT_VERSION  # that of the run's first attempt, whose model it must keep

    def load(self, name: str) -> Arrays | None:
        """A piece that was saved earlier, if there is one and it is intact."""
        return None

    def offer(self, name: str, snapshot: Callable[[], Arrays]) -> None:
        """Note that a piece has changed; `snapshot` is called when it is time to save."""

    def save(self) -> None:
        """Write the pieces that have changed."""

    def save_if_due(self) -> None:
        """The same, if `checkpoint.every` has passed."""

    def forget(self) -> None:
        """Let go of the pieces that were offered."""

    def must_stop(self) -> bool:
        return False


class CheckpointFolder(Checkpoints):
    def __init__(self, root: Path, every: float | None, must_stop: Callable[[], bool]) -> None:
        self._root, self._every, self._must_stop = root, every, must_stop
        self._changed: dict[str, Callable[[], Arrays]] = {}
        self._saved_at = time.monotonic()

    def open(self, identity: Identity) -> None:
        """On every rank, before any other use."""
        self._identity, self.version = identity, identity.version
        self._folder = self._root / hashlib.sha256(identity.text().encode()).hexdigest()[:16]

    def load(self, name: str) -> Arrays | None:
        path = self._folder / f"{name}.npz"
        if not path.exists():
            return None
        piece = _read(path)
        if piece and piece[0] == self._identity and piece[1].pop("name", None) == name:
            return piece[1]
        print(printable(f"Note: {path} is damaged; its work is redone."), file=sys.stderr)
        return None

    def offer(self, name: str, snapshot: Callable[[], Arrays]) -> None:
        self._changed[name] = snapshot
        self.advanced = True

    def save(self) -> None:
        for name, snapshot in self._changed.items():
            self._folder.mkdir(parents=True, exist_ok=True)
            identity = np.frombuffer(self._identity.text().encode(), np.uint8)
            arrays: dict[str, Any] = {"identity": identity, "name": name, **snapshot()}
            with replacing(self._folder / f"{name}.npz") as draft:
                np.savez(draft, **arrays)
        self.forget()
        self._saved_at = time.monotonic()

    def save_if_due(self) -> None:
        if self._every is not None and time.monotonic() - self._saved_at >= self._every:
            self.save()

    def save_early(self, between_work: bool) -> None:
        """Make a save due. In the midst of work a piece may be half changed, so it must wait."""
        self._saved_at = -math.inf
        if between_work:
            self.save_if_due()

    def forget(self) -> None:
        self._changed.clear()

    def must_stop(self) -> bool:
        return self._must_stop()


_REMEDY = "Restore them to resume, or start afresh with --overwrite or another output folder."


def resume_settings(
    root: Path, config: RunConfig, overwrite: bool
) -> tuple[RunConfig, list[Identity]]:
    """The configuration with what an earlier attempt chose, and the checkpoints that suit it.

    An earlier attempt fixes all that was left open, such as a drawn seed or the chains' length.
    """
    found, wanted, left_open = list(_identities(root)), _flatten(config), config.left_open()

    def differences(identity: Identity) -> list[str]:
        return [
            f"{key} was {value}, and is now {wanted[key]}"
            for key, value in identity.model.items()
            if key in wanted.keys() - left_open and wanted[key] != value
        ]

    suited = [identity for identity in found if not differences(identity)]
    if not suited:
        if found and not overwrite:
            changes = "; ".join(differences(found[0]))
            raise InputError(f"The checkpoint in {root} has other settings: {changes}. {_REMEDY}")
        return config, []
    chosen = {key: value for key, value in suited[0].model.items() if key in left_open}
    alike = [each for each in suited if chosen.items() <= each.model.items()]
    return validate(RunConfig, config.with_changes(chosen)), alike


def identify(
    root: Path, config: RunConfig, data: str, suited: list[Identity], overwrite: bool
) -> Identity:
    """This run's identity, once its data is known: that of a suited checkpoint, or a new one."""
    for identity in suited:
        if identity.data == data:
            return identity
    if suited and not overwrite:
        raise InputError(
            f"The checkpoint in {root} is from other data: the input's rows, columns, errors, "
            f"samples or known labels have changed. {_REMEDY}"
        )
    return Identity(_flatten(config), data, FORMAT_VERSION)


def checksum(raw: Array, known: Array, first_row: int) -> Integers:
    """Of a slab's values and their places. Slabs' checksums add up, however the rows are split."""
    total = np.zeros(1, np.uint64)
    for start, stop in blocks(0, len(raw), raw.shape[1]):
        row = np.arange(first_row + start, first_row + stop, dtype=np.uint64)
        for column in (*raw[start:stop].T, *([known[start:stop]] if len(known) else [])):
            row = scramble(scramble(row) ^ column.astype(np.float64).view(np.uint64))
        total += row.sum(keepdims=True)
    return total.view(np.uint16).astype(np.int64)  # in parts, so that a sum cannot overflow


def checksum_text(total: Integers) -> str:
    return f"{sum(int(part) << 16 * i for i, part in enumerate(total)) % 2**64:016x}"


def _flatten(settings: Settings) -> dict[str, Any]:
    return {key: value for key, value in settings.by_key().items() if key.startswith(_SAVED_WORK)}


def _identities(root: Path) -> Iterator[Identity]:
    """One for each checkpoint that has an intact piece, newest first."""
    folders = [path for path in root.glob(FOLDER_PATTERN) if path.is_dir()]
    for folder in sorted(folders, key=lambda path: -path.stat().st_mtime):
        pieces = (_read(path, whole=False) for path in sorted(folder.glob("[!.]*.npz")))
        if piece := next(filter(None, pieces), None):
            yield piece[0]


def _read(path: Path, whole: bool = True) -> tuple[Identity, Arrays] | None:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            fields = json.loads(stored["identity"].tobytes())
            if whole and stored.zip.testzip():
                return None
            arrays = {name: stored[name] for name in stored.files if whole and name != "identity"}
    except Exception:  # damage can surface as nearly any error of zipfile, zlib or NumPy
        return None
    if fields["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"The checkpoint {path} is from a later release of dibc-mpi. Upgrade to resume, or "
            "delete its folder."
        )
    return Identity(fields["settings"], fields["data"], fields["format_version"]), arrays
