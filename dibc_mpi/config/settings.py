"""The schema of a run's settings. Its defaults are those of `method: robust`."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from dibc_mpi.config.input import Input
from dibc_mpi.config.section import Count, Fraction, Integer, Number, Positive, Section

MAX_GAUSSIANS = 1024
Sweeps = Annotated[Integer, Field(ge=1, le=10_000_000)]
BurnIn = Annotated[Integer, Field(ge=0)]


class Model(Section):
    max_clusters: Count = 10
    subcomponents: Count = 3

    @model_validator(mode="after")
    def _within_limit(self) -> "Model":
        if self.max_clusters * self.subcomponents > MAX_GAUSSIANS:
            raise ValueError(
                f"max_clusters × subcomponents is {self.max_clusters * self.subcomponents}, "
                f"and the limit is {MAX_GAUSSIANS}; lower one of them"
            )
        return self


class Prior(Section):
    """Hyperparameters, in the paper's symbols. None stands for a value that depends on d."""

    phi_b: Fraction = 0.5
    phi_w: Fraction = 0.1
    e0: Positive = 0.001
    d0: Positive | None = None
    c0: Positive | None = None
    g0: Positive | None = None
    nu: Positive = 10.0
    centre_spread: Positive = 10.0


class Partition(Section):
    subsets: Literal["auto", "per_worker"] | Annotated[Integer, Field(ge=1, le=60_000)] = "auto"
    shuffle: bool = True


class Chain(Section):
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
    def _keeps_a_sweep(self) -> "Chain":
        if self.burn_in >= self.iterations:
            raise ValueError(
                f"burn_in ({self.burn_in}) leaves none of the {self.iterations} iterations; "
                "lower burn_in or raise iterations"
            )
        return self

    @property
    def kept(self) -> int:
        return self.iterations - self.burn_in


class Sampler(Chain):
    iterations: Sweeps = 1000
    burn_in: BurnIn = 500


class Refinement(Section):
    draws: Annotated[Integer, Field(ge=1, le=10_000)] = 100
    alpha0: Positive = 1.0
    nu0: Positive | None = None
    s0: Positive = 0.1


class Estimate(Section):
    candidates: Count = 20
    loss: str = "vi"


class Parameters(Chain):
    iterations: Sweeps = 2000
    burn_in: BurnIn = 1000


class Checkpoint(Section):
    every: Annotated[Number, Field(ge=0)] | None = 600.0
    stop_after: Annotated[Number, Field(ge=0)] | None = None


class Settings(Section):
    """Everything that decides a fit, wherever its rows come from."""

    seed: Annotated[Integer, Field(ge=0, lt=2**63)] | None = None
    method: Literal["robust", "paper"] = "robust"
    model: Model = Model()
    prior: Prior = Prior()
    partition: Partition = Partition()
    sampler: Sampler = Sampler()
    refinement: Refinement = Refinement()
    estimate: Estimate = Estimate()
    parameters: Parameters = Parameters()

    @model_validator(mode="after")
    def _enough_sweeps(self) -> "Settings":
        if self.refinement.draws > self.sampler.kept:
            raise ValueError(
                f"refinement.draws is {self.refinement.draws}, but the sampler keeps only "
                f"{self.sampler.kept} sweeps; lower refinement.draws or raise sampler.iterations"
            )
        return self


class RunConfig(Settings):
    """A configuration file: the settings, and the files to read and write."""

    input: Input
    output: str
    checkpoint: Checkpoint = Checkpoint()
