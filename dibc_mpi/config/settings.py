"""The schema of a run's settings. Its defaults are those of `method: robust`."""

import math
import secrets
from typing import Annotated, Any, Literal, TypeVar

from pydantic import ConfigDict, Field, model_validator

from dibc_mpi.config import automatic
from dibc_mpi.config.durations import Duration, Silence
from dibc_mpi.config.input import Input, Text
from dibc_mpi.config.section import Count, Fraction, Integer, Number, Positive, Section
from dibc_mpi.errors import InputError

MAX_GAUSSIANS = 1024
MAX_SILENCE = 1800.0  # seconds
Sweeps = Annotated[Integer, Field(ge=1, le=10_000_000)]
BurnIn = Annotated[Integer, Field(ge=0)]
Hyperparameter = Annotated[Number, Field(ge=1e-12, le=1e12)]

# What `method: paper` changes: it turns off every addition.
PAPER: dict[str, dict[str, Any]] = {
    "cleaning": {"ties": False, "outliers": False},
    "samples": {"align": False},
    "model": {"max_clusters": 10, "subcomponents": 3},
    "prior": {"phi_b": 0.5, "covariance": "hierarchical"},
    "sampler": {"chains": 1},
    "partition": {"subsets": "per_worker"},
    "refinement": {
        "new_groups": False,
        "nearest_groups": "all",
        "draws": 100,
        "pooled_sweeps": 0,
        "clumps": False,
    },
    "linking": {"enabled": False},
    "estimate": {"typical": False, "labels": "draw", "agreement": False, "self_check": False},
    "parameters": {"allocations": 1, "simplify": False},
}

_OPEN_UNLESS_GIVEN = {
    *("model.subcomponents", "prior.covariance", "refinement.draws", "estimate.candidates"),
    *("sampler.iterations", "sampler.burn_in", "sampler.chains", "sampler.shared_burn_in"),
    *("parameters.iterations", "parameters.burn_in", "refinement.nearest_groups"),
    "samples.align",
}


class CleaningSettings(Section):
    ties: bool = True
    outliers: bool = True


class SamplesSettings(Section):
    model_config = ConfigDict(coerce_numbers_to_str=True)  # a donor may be called 7

    align: Literal["auto"] | bool = "auto"
    batch: Text | None = None
    anchor: dict[str, Text | list[Text]] | None = None


class TargetSettings(Section):
    """In degrees, mas and mas/yr."""

    model_config = ConfigDict(coerce_numbers_to_str=True)  # most identifiers are numbers

    name: Text = "target"
    ra: Annotated[Number, Field(ge=-360, le=360)] | None = None
    dec: Annotated[Number, Field(ge=-90, le=90)] | None = None
    pmra: Number | None = None
    pmdec: Number | None = None
    parallax: Number | None = None
    members: Annotated[list[Text], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _one_way(self) -> "TargetSettings":
        given = [each is not None for each in (self.ra, self.dec, self.pmra, self.pmdec)]
        if any(given) if self.members else not all(given):
            raise ValueError("give either all of ra, dec, pmra and pmdec, or only members")
        return self


class StarsSettings(Section):
    target: TargetSettings | None = None
    radial_velocity: bool = True


class ModelSettings(Section):
    max_clusters: Literal["auto"] | Count = "auto"
    subcomponents: Annotated[Integer, Field(ge=1, le=32)] = 2

    @model_validator(mode="after")
    def _within_limit(self) -> "ModelSettings":
        if self.max_clusters != "auto" and self.max_clusters * self.subcomponents > MAX_GAUSSIANS:
            raise ValueError(
                f"max_clusters × subcomponents is {self.max_clusters * self.subcomponents}, "
                f"and the limit is {MAX_GAUSSIANS}; lower one of them"
            )
        return self


class PriorSettings(Section):
    """Hyperparameters, in the paper's symbols. None stands for a value that depends on d."""

    covariance: Literal["cells", "diagonal", "hierarchical"] = "cells"
    phi_b: Literal["auto"] | Fraction = "auto"
    phi_w: Fraction = 0.1
    e0: Hyperparameter = 0.001
    d0: Hyperparameter | None = None
    c0: Hyperparameter | None = None
    g0: Hyperparameter | None = None
    nu: Hyperparameter = 10.0
    centre_spread: Hyperparameter = 10.0

    @property
    def in_micro_clusters(self) -> bool:
        return self.covariance != "hierarchical"


class PartitionSettings(Section):
    subsets: Literal["auto", "per_worker"] | Annotated[Integer, Field(ge=1, le=60_000)] = "auto"
    shuffle: bool = True


class ChainLength(Section):
    """The length of a Markov chain. Left out, the burn-in is the first half."""

    iterations: Sweeps
    burn_in: BurnIn

    @model_validator(mode="before")
    @classmethod
    def _burn_half(cls, given: Any) -> Any:
        if isinstance(given, dict) and "burn_in" not in given:
            iterations = given.get("iterations")
            if isinstance(iterations, int | float) and 1 <= iterations < 1e18:
                return {**given, "burn_in": int(iterations) // 2}
        return given

    @model_validator(mode="after")
    def _keeps_a_sweep(self) -> "ChainLength":
        if self.burn_in >= self.iterations and "iterations" in self.model_fields_set:
            raise ValueError(
                f"burn_in ({self.burn_in}) leaves none of the {self.iterations} iterations; "
                "lower burn_in or raise iterations"
            )
        return self

    @property
    def kept(self) -> int:
        return self.iterations - self.burn_in


class SamplerSettings(ChainLength):
    iterations: Sweeps = 1000
    burn_in: BurnIn = 500
    chains: Literal["auto"] | Count = "auto"
    shared_burn_in: BurnIn = 0

    def sweeps_for(self, draws: int) -> int:
        """The fewest that must be kept. Automatic chains go on until they have their draws."""
        return 1 if self.chains == "auto" else math.ceil(draws / self.chains)


class RefinementSettings(Section):
    draws: Annotated[Integer, Field(ge=1, le=10_000)] = automatic.DRAWS
    alpha0: Hyperparameter = 1.0
    nu0: Hyperparameter | None = None
    s0: Hyperparameter = 0.1
    new_groups: bool = True
    nearest_groups: Literal["all"] | Count = automatic.NEAREST_GROUPS
    pooled_sweeps: Literal["auto"] | Annotated[Integer, Field(ge=0, le=10_000)] = "auto"
    clumps: bool = True


class LinkingSettings(Section):
    enabled: bool = True
    resolution: Annotated[Number, Field(ge=0.01, le=100)] = 1.0
    clusters: Count | None = None
    min_rows: Count = 10
    sampling_error: bool = True

    @model_validator(mode="after")
    def _one_level(self) -> "LinkingSettings":
        if self.clusters and not self.enabled:
            raise ValueError("clusters needs linking; set enabled to true, or leave clusters out")
        if self.clusters and self.resolution != 1:
            raise ValueError("clusters and resolution both choose the level; leave one of them out")
        return self


class EstimateSettings(Section):
    candidates: Annotated[Integer, Field(ge=1, le=10_000)] = 20
    loss: str = "vi"
    split_cost: Positive = 1.0
    typical: bool = True
    labels: Literal["classifier", "draw"] = "classifier"
    agreement: bool = True
    self_check: bool = True


class ParametersSettings(ChainLength):
    iterations: Sweeps = 2000
    burn_in: BurnIn = 1000
    allocations: Count = 100
    simplify: bool = True


class ReportSettings(Section):
    sample: Annotated[Integer, Field(ge=0, le=100_000)] = 5000


class CheckpointSettings(Section):
    every: Duration | None = 600.0
    stop_after: Duration | None = None
    max_silence: Silence | None = MAX_SILENCE


class Settings(Section):
    """Everything that decides a fit, wherever its rows come from."""

    seed: Annotated[Integer, Field(ge=0, lt=2**63)] | None = None
    method: Literal["auto", "robust", "stars", "paper"] = "auto"
    cleaning: CleaningSettings = CleaningSettings()
    samples: SamplesSettings = SamplesSettings()
    stars: StarsSettings = StarsSettings()
    model: ModelSettings = ModelSettings()
    prior: PriorSettings = PriorSettings()
    partition: PartitionSettings = PartitionSettings()
    sampler: SamplerSettings = SamplerSettings()
    refinement: RefinementSettings = RefinementSettings()
    linking: LinkingSettings = LinkingSettings()
    estimate: EstimateSettings = EstimateSettings()
    parameters: ParametersSettings = ParametersSettings()
    report: ReportSettings = ReportSettings()

    @model_validator(mode="before")
    @classmethod
    def _method_picks_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("method") != "paper":
            return given
        merged = dict(given)
        for name, defaults in PAPER.items():
            section = given.get(name, {})
            merged[name] = {**defaults, **section} if isinstance(section, dict) else section
        return merged

    @model_validator(mode="after")
    def _enough_sweeps(self) -> "Settings":
        given, sampler = self.given(), self.sampler
        if (
            sampler.sweeps_for(self.refinement.draws) > sampler.kept
            and "sampler.iterations" in given
        ):
            raise ValueError(
                f"refinement.draws is {self.refinement.draws}, but the sampler keeps only "
                f"{self.sampler.kept} sweeps; lower refinement.draws or raise sampler.iterations"
            )
        candidates = self.estimate.candidates
        if (
            sampler.sweeps_for(candidates) > sampler.kept
            and {"estimate.candidates", "sampler.iterations"} <= given
        ):
            raise ValueError(
                f"estimate.candidates is {candidates}, but the sampler keeps only "
                f"{self.sampler.kept} sweeps; lower estimate.candidates or raise sampler.iterations"
            )
        if {
            "estimate.candidates",
            "refinement.draws",
        } <= given and candidates > self.refinement.draws:
            raise ValueError(
                f"estimate.candidates is {candidates}, but there are only {self.refinement.draws} "
                "refined draws; lower estimate.candidates or raise refinement.draws"
            )
        return self

    def require_proper_prior(self, d: int) -> None:
        """The limits that depend on the number of columns."""
        for key, value, bound in (
            ("prior.c0", self.prior.c0, d + 1),
            ("prior.g0", self.prior.g0, d - 1),
            ("refinement.nu0", self.refinement.nu0, d - 1),
        ):
            if value is not None and value <= bound:
                raise InputError(
                    f"{key} is {value:g}, but with {d} column(s) it must be over {bound}. "
                    "Raise it, or leave it out."
                )

    def by_key(self, only_given: bool = False) -> dict[str, Any]:
        """Each value, by its dotted key."""
        flat: dict[str, Any] = {}
        for name, value in self.model_dump(mode="json", exclude_unset=only_given).items():
            is_section = isinstance(value, dict)
            flat |= {f"{name}.{k}": v for k, v in value.items()} if is_section else {name: value}
        return flat

    def given(self) -> set[str]:
        """The keys that were set, and not left to their defaults."""
        return set(self.by_key(only_given=True))

    def left_open(self) -> set[str]:
        """The keys whose values a run chooses, and which a later attempt at it must keep."""
        keys = _OPEN_UNLESS_GIVEN - self.given()
        if self.seed is None:
            keys.add("seed")
        if self.method == "auto":
            keys.add("method")
        if self.partition.subsets == "per_worker":
            keys.add("partition.subsets")
        return keys

    def with_changes(self, changes: dict[str, Any]) -> dict[str, Any]:
        """The settings that were given, with other values for some dotted keys."""
        tree = self.model_dump(exclude_unset=True)
        for dotted, value in changes.items():
            section, _, key = dotted.rpartition(".")
            (tree.setdefault(section, {}) if section else tree)[key] = value
        return tree

    def changed(self: "_S", changes: dict[str, Any]) -> "_S":
        return self.model_validate(self.with_changes(changes))

    def resolved(self: "_S", d: int, classes: int = 0, of_stars: bool = False) -> "_S":
        """With a value for every key that was left open, to suit the table and the other keys."""
        given = self.given()
        chosen = {k: v for k, v in self._suited(d, classes, of_stars).items() if k not in given}
        seed = secrets.randbelow(2**31) if self.seed is None else self.seed
        method = "stars" if of_stars else "robust" if self.method == "auto" else self.method
        return self.changed(chosen | {"seed": seed, "method": method})

    def _suited(self, d: int, classes: int, of_stars: bool) -> dict[str, Any]:
        given, draws = self.given(), self.refinement.draws
        if "refinement.draws" not in given:
            draws = max(draws, self.estimate.candidates)
        suited: dict[str, Any] = {
            "refinement.draws": draws,
            "estimate.candidates": min(self.estimate.candidates, draws),
        }
        if of_stars:
            burn_in = (
                self.sampler.burn_in if "sampler.burn_in" in given else automatic.STARS_BURN_IN
            )
            iterations = burn_in + max(automatic.STARS_KEPT, draws)
            return suited | {"sampler.burn_in": burn_in, "sampler.iterations": iterations}
        in_micro_clusters = self.prior.in_micro_clusters
        if "prior.covariance" not in given:
            # Micro-clusters need linking, and a prior that was tuned by hand is the paper's.
            tuned = self.prior.phi_b != "auto" or self.prior.g0 is not None
            in_micro_clusters = self.linking.enabled and not tuned
            suited["prior.covariance"] = (
                automatic.covariance_form(d) if in_micro_clusters else "hierarchical"
            )
        if in_micro_clusters and self.model.max_clusters == "auto" and not classes:
            suited["model.subcomponents"] = 1
        lengths = {"sampler": (500, max(500, draws)), "parameters": (1000, 1000)}
        if in_micro_clusters:
            own = self.sampler.burn_in if "sampler.burn_in" in given else None
            lengths["sampler"] = automatic.sampler_length(d, self.sampler.sweeps_for(draws), own)
            lengths["parameters"] = automatic.parameters_length(d, draws)
        for name, (burn_in, kept) in lengths.items():
            if f"{name}.burn_in" in given:
                burn_in = getattr(self, name).burn_in
            suited |= {f"{name}.burn_in": burn_in, f"{name}.iterations": burn_in + kept}
        if in_micro_clusters and not given & {"sampler.burn_in", "sampler.iterations"}:
            suited["sampler.shared_burn_in"] = suited["sampler.burn_in"] - automatic.LEAST_BURN_IN
        return suited


_S = TypeVar("_S", bound=Settings)


class RunConfig(Settings):
    """A configuration file: the settings, and the files to read and write."""

    input: Input
    output: str
    checkpoint: CheckpointSettings = CheckpointSettings()

    @model_validator(mode="after")
    def _errors_stay_put(self) -> "RunConfig":
        if self.samples.align is True and self.input.errors is not None:
            raise ValueError(
                "samples.align cannot move rows that have errors; leave out one of them"
            )
        return self
