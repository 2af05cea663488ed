"""Saving unfinished work, and finding it again.

A checkpoint is a folder of `.npz` files with no pickles, one for each piece of work: such as the
pilot's choice, a subset's chain, or a draw's tree. Each is written atomically by its rank, carries
the identity of its run, and is checked by the zip format's CRC when read. Every piece is a function
of that identity and its name, so any mix of old, new and redone pieces is consistent.
"""

import hashlib
import io
import json
import math
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZipFile

import numpy as np
from numpy.lib.format import read_array

from dibc_mpi import migrations
from dibc_mpi.arrays import Array, Integers
from dibc_mpi.config.input import Input
from dibc_mpi.config.loading import validate
from dibc_mpi.config.settings import RunConfig, Settings
from dibc_mpi.errors import InputError
from dibc_mpi.files.atomic import replacing
from dibc_mpi.model.streams import scramble
from dibc_mpi.parallel.pauses import Arrays, Checkpoints
from dibc_mpi.parallel.signals import StopRequest
from dibc_mpi.progress import printable
from dibc_mpi.readers.formats import is_fcs
from dibc_mpi.tables.ranges import blocks
from dibc_mpi.tables.table import Table
from dibc_mpi.version import __version__

FOLDER_PATTERN = "[0-9a-f]" * 16
# How the keys start that the saved work depends on. The others may change between attempts.
_SAVED_WORK = (
    *("input.transform", "input.cofactor", "seed", "cleaning.", "model.", "prior.", "partition."),
    *("sampler.", "refinement.", "linking.enabled", "samples.", "method", "stars."),
)
# Those of `input` that decide which numbers a file gives.
_READING = {"dataset", "errors", "transposed", "delimiter", "decimal", "header"}


@dataclass(frozen=True)
class Identity:
    settings: dict[str, Any]  # by dotted key
    data: str  # a checksum of the input's rows, and then how they were wrapped
    source: str = ""  # one of the files and of how they were read, if the rows are computed

    def has_rows_of(self, earlier: "Identity") -> bool:
        return self.data[:16] == earlier.data[:16] or "" != self.source == earlier.source

    def covers(self, earlier: "Identity") -> bool:
        """Whether work under that identity is also work under this one."""
        shared = self.settings.keys() & earlier.settings.keys()
        alike = all(self.settings[key] == earlier.settings[key] for key in shared)
        return alike and self.has_rows_of(earlier) and self.data[16:] == earlier.data[16:]

    def text(self) -> str:
        fields = {"format_version": migrations.CHECKPOINT_FORMAT, **asdict(self)}
        return json.dumps(fields, sort_keys=True)


class Attempt(NamedTuple):
    """An earlier one at a run, as its checkpoint describes it."""

    folder: Path
    identity: Identity
    binding: set[str]  # the keys whose values a further attempt takes over


class CheckpointFolder(Checkpoints):
    def __init__(self, root: Path, every: float | None, request: StopRequest) -> None:
        self._root, self._every, self._request = root, every, request
        self._changed: dict[str, Callable[[], Arrays]] = {}
        self._saved_at = time.monotonic()

    def open(self, identity: Identity, earlier: list[Attempt]) -> None:
        """On every rank, before any other use. Pieces are also taken from the `earlier` folders."""
        self._identity, self._identity_text = identity, identity.text().encode()
        self._folder = self._root / hashlib.sha256(self._identity_text).hexdigest()[:16]
        covered = [each.folder for each in earlier if identity.covers(each.identity)]
        self._sources = [self._folder, *covered]

    def load(self, name: str) -> Arrays | None:
        paths = (folder / f"{name}.npz" for folder in self._sources)
        if not (path := next(filter(Path.exists, paths), None)):
            return None
        if piece := _read(path):
            fields, arrays = piece
            if arrays.pop("name", None) == name and self._identity.covers(
                _attempt(path, fields).identity
            ):
                return migrations.current_piece(fields, arrays)
        print(printable(f"Note: {path} is damaged; its work is redone."), file=sys.stderr)
        return None

    def offer(self, name: str, snapshot: Callable[[], Arrays]) -> None:
        self._changed[name] = snapshot
        self.advanced = True

    def save(self) -> None:
        for name, snapshot in self._changed.items():
            self._folder.mkdir(parents=True, exist_ok=True)
            identity = np.frombuffer(self._identity_text, np.uint8)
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
        return self._request()

    def must_stop_now(self) -> bool:
        return self._request.is_urgent


_REMEDY = "Restore them to resume, or start afresh with --overwrite or another output folder."


def resume_settings(
    root: Path, config: RunConfig, overwrite: bool
) -> tuple[RunConfig, list[Attempt]]:
    """The configuration with what an earlier attempt chose, and the attempts that suit it.

    An earlier attempt fixes all that was left open, such as a drawn seed or the chains' length.
    """
    found, wanted, left_open = list(_attempts(root)), _flatten(config), config.left_open()

    def differences(attempt: Attempt) -> list[str]:
        return [
            f"{key} was {value}, and is now {wanted[key]}"
            for key, value in attempt.identity.settings.items()
            if key in wanted.keys() - left_open and wanted[key] != value
        ]

    suited = [attempt for attempt in found if not differences(attempt)]
    if not suited:
        if found and not overwrite:
            changes = "; ".join(differences(found[0]))
            raise InputError(f"The checkpoint in {root} has other settings: {changes}. {_REMEDY}")
        return config, []
    chosen = {key: suited[0].identity.settings[key] for key in suited[0].binding & left_open}
    return validate(RunConfig, config.with_changes(chosen)), suited


def identify(
    root: Path, config: RunConfig, data: str, suited: list[Attempt], overwrite: bool, source: str
) -> tuple[Identity, list[Attempt]]:
    """This run's identity, once its data is known, and the earlier attempts at the same rows."""
    identity = Identity(_flatten(config), data, source)
    earlier = [each for each in suited if identity.has_rows_of(each.identity)]
    if suited and not (earlier or overwrite):
        raise InputError(
            f"The checkpoint in {root} is from other data: the input's rows, columns, errors, "
            f"samples, batches or known labels have changed. {_REMEDY}"
        )
    return identity, earlier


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


def is_computed(table: Table, spec: Input) -> bool:
    """Whether the rows come from solving, powers or cosines, whose last bits vary by processor."""
    on_the_sky = table.errors and table.errors.on_the_sky
    return bool(spec.compensate or on_the_sky) or any(is_fcs(Path(p)) for p, _ in table.files)


def source_text(files: dict[str, str], table: Table, spec: Input, layout: str) -> str:
    """From the files' checksums, and `layout`: one of the rows' gaps, samples and known labels."""
    if not all(files.values()):
        return ""
    reading = spec.model_dump(mode="json", include=_READING)
    parts = [__version__, list(files.values()), table.columns, bool(spec.compensate), reading]
    return hashlib.sha256(json.dumps([*parts, layout]).encode()).hexdigest()[:16]


def _flatten(settings: Settings) -> dict[str, Any]:
    return {key: value for key, value in settings.by_key().items() if key.startswith(_SAVED_WORK)}


def _attempts(root: Path) -> Iterator[Attempt]:
    """One for each checkpoint that has an intact piece, newest first."""
    folders = [path for path in root.glob(FOLDER_PATTERN) if path.is_dir()]
    for folder in sorted(folders, key=lambda path: -path.stat().st_mtime):
        for path in sorted(folder.glob("[!.]*.npz")):
            if piece := _read(path, whole=False):
                yield _attempt(path, piece[0])
                break


def _attempt(piece: Path, fields: dict[str, Any]) -> Attempt:
    settings, binding = migrations.checkpoint_settings(fields, piece)
    identity = Identity(settings, fields["data"], migrations.checkpoint_source(fields))
    return Attempt(piece.parent, identity, binding)


def _read(path: Path, whole: bool = True) -> tuple[dict[str, Any], Arrays] | None:
    """The fields of its identity, and its arrays."""
    try:
        with ZipFile(path) as stored:
            # Unlike np.load, this reads each member to its end, which is where the CRC is checked.
            arrays = {
                name.removesuffix(".npy"): read_array(io.BytesIO(stored.read(name)))
                for name in (stored.namelist() if whole else ["identity.npy"])
            }
        fields = json.loads(arrays.pop("identity").tobytes())
    except Exception:  # damage can surface as nearly any error of zipfile, zlib or NumPy
        return None
    return fields, arrays
