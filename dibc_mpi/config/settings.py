"""The schema of a run's settings. Its defaults are those of `method: robust`."""

import re
import secrets
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from dibc_mpi.config.input import Input
from dibc_mpi.config.section import Count, Fraction, Integer, Number, Positive, Section
from dibc_mpi.errors import InputError

MAX_GAUSSIANS = 1024
Sweeps = Annotated[Integer, Field(ge=1, le=10_000_000)]
BurnIn = Annotated[Integer, Field(ge=0)]
Hyperparameter = Annotated[Number, Field(ge=1e-12, le=1e12)]

# What `method: paper` changes: it turns off every addition.
PAPER: dict[str, dict[str, Any]] = {
    "cleaning": {"ties": False, "outliers": False},
    "model": {"max_clusters": 10, "subcomponents": 3},
    "prior": {"phi_b": 0.5},
    "partition": {"subsets": "per_worker"},
    "refinement": {"new_groups": False},
    "linking": {"enabled": False},
    "estimate": {"typical": False, "labels": "draw"},
    "parameters": {"allocations": 1},
}


class CleaningSettings(Section):
    ties: bool = True
    outliers: bool = True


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

    phi_b: Literal["auto"] | Fraction = "auto"
    phi_w: Fraction = 0.1
    e0: Hyperparameter = 0.001
    d0: Hyperparameter | None = None
    c0: Hyperparameter | None = None
    g0: Hyperparameter | None = None
    nu: Hyperparameter = 10.0
    centre_spread: Hyperparameter = 10.0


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
            iterations = given.get("iterations", cls.model_fields["iterations"].default)
            if isinstance(iterations, int | float) and 1 <= iterations < 1e18:
                return {**given, "burn_in": int(iterations) // 2}
        return given

    @model_validator(mode="after")
    def _keeps_a_sweep(self) -> "ChainLength":
        if self.burn_in >= self.iterations:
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


class RefinementSettings(Section):
    draws: Annotated[Integer, Field(ge=1, le=10_000)] = 100
    alpha0: Hyperparameter = 1.0
    nu0: Hyperparameter | None = None
    s0: Hyperparameter = 0.1
    new_groups: bool = True


class LinkingSettings(Section):
    enabled: bool = True
    resolution: Annotated[Number, Field(ge=0.01, le=100)] = 1.0
    min_rows: Count = 10
    background: bool = True


class EstimateSettings(Section):
    candidates: Count = 20
    loss: str = "vi"
    split_cost: Positive = 1.0
    typical: bool = True
    labels: Literal["classifier", "draw"] = "classifier"


class ParametersSettings(ChainLength):
    iterations: Sweeps = 2000
    burn_in: BurnIn = 1000
    allocations: Count = 100


class ReportSettings(Section):
    sample: Annotated[Integer, Field(ge=0, le=100_000)] = 5000


def _seconds(given: Any) -> Any:
    """`90`, `90s`, `10m`, `1h30m`, `2d`, or Slurm's `12:00:00` and `1-12:00:00`."""
    if not isinstance(given, str):
        return given
    text = given.replace(" ", "").lower()
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text):
        return sum(int(n or 0) * u for n, u in zip(clock.groups(), _UNITS.values(), strict=True))
    parts = re.findall(r"(\d+(?:\.\d+)?)([dhms])", text)
    if parts and "".join(map("".join, parts)) == text:
        return sum(float(number) * _UNITS[unit] for number, unit in parts)
    try:
        return float(text)
    except ValueError:
        raise ValueError(
            f"{given!r} is not a duration; write seconds, or 90s, 10m, 1h30m or 12:00:00"
        ) from None


_UNITS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
Duration = Annotated[Number, Field(ge=0), BeforeValidator(_seconds)]


class CheckpointSettings(Section):
    every: Duration | None = 600.0
    stop_after: Duration | None = None


class Settings(Section):
    """Everything that decides a fit, wherever its rows come from."""

    seed: Annotated[Integer, Field(ge=0, lt=2**63)] | None = None
    method: Literal["robust", "paper"] = "robust"
    cleaning: CleaningSettings = CleaningSettings()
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
        if self.refinement.draws > self.sampler.kept:
            raise ValueError(
                f"refinement.draws is {self.refinement.draws}, but the sampler keeps only "
                f"{self.sampler.kept} sweeps; lower refinement.draws or raise sampler.iterations"
            )
        candidates = self.estimate.candidates
        if "candidates" in self.estimate.model_fields_set and candidates > self.refinement.draws:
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

    def with_subsets(self: "_S", subsets: int) -> "_S":
        partition = self.partition.model_copy(update={"subsets": subsets})
        return self.model_copy(update={"partition": partition})

    def resolved(self: "_S") -> "_S":
        """With a seed drawn if there was none, and no more candidates than draws."""
        seed = secrets.randbelow(2**31) if self.seed is None else self.seed
        candidates = min(self.estimate.candidates, self.refinement.draws)
        estimate = self.estimate.model_copy(update={"candidates": candidates})
        return self.model_copy(update={"seed": seed, "estimate": estimate})


_S = TypeVar("_S", bound=Settings)


class RunConfig(Settings):
    """A configuration file: the settings, and the files to read and write."""

    input: Input
    output: str
    checkpoint: CheckpointSettings = CheckpointSettings()
