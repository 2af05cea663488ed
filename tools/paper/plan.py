"""A scale's file to the list of its fits."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from samples import EDITS, Sample, Split, shapes

HERE = Path(__file__).resolve().parent
SCALES = {path.stem: path for path in sorted((HERE / "scales").glob("*.yaml"))}
PAPERS_SETTINGS = {"shapes": "paper_shapes.yaml", "flow": "paper_seaflow.yaml"}


@dataclass(frozen=True)
class Fit:
    data: str  # shapes or flow
    variant: str  # what departs from the paper; empty if nothing does
    split: Split
    subsets: int
    replicate: int  # from 1; also the seed
    settings: dict[str, Any]

    @property
    def heading(self) -> dict[str, Any]:
        return {"data": self.data, "variant": self.variant, "rows": len(self.split.train)}

    def name(self, *also: Any) -> str:
        """A file name that changes with the rows and with `also`, so no stale result is read."""
        digest = hashlib.sha256(json.dumps(also, sort_keys=True).encode())
        for part in (self.split.train, self.split.test):
            digest.update(part.values.tobytes() + part.truth.tobytes())
        return f"{self.data}-{len(self.split.train)}-{digest.hexdigest()[:16]}.json"


def papers_settings(data: str, changes: dict[str, dict[str, Any]]) -> dict[str, Any]:
    config = yaml.safe_load((HERE.parent.parent / "config" / PAPERS_SETTINGS[data]).read_text())
    settings = {k: v for k, v in config.items() if k not in ("input", "output", "seed")}
    return settings | {name: settings.get(name, {}) | keys for name, keys in changes.items()}


def fits(scale: Path, flow: Sample | None, only_replicate: int | None) -> Iterator[Fit]:
    for experiment in yaml.safe_load(scale.read_text(encoding="utf-8")):
        data, rows = experiment["data"], experiment["rows"]
        if data == "flow" and flow is None:
            continue
        settings = papers_settings(data, experiment.get("settings", {}))
        edited = EDITS[experiment["edit"]](flow) if "edit" in experiment else flow
        for replicate in range(1, experiment.get("replicates", 10) + 1):
            if only_replicate in (None, replicate):
                split = Split.of(edited, rows) if data == "flow" else shapes(rows, replicate)
                for subsets in experiment["subsets"]:
                    variant = experiment.get("variant", "")
                    yield Fit(data, variant, split, subsets, replicate, settings)
