"""Step 2 for stars: the field and the components of each patch, from its own stars."""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.model.streams import Purpose, stream
from dibc_mpi.parallel.pauses import Arrays, Checkpoints
from dibc_mpi.parallel.team import Team
from dibc_mpi.stars.field import STUDENTS, field_density, first_field, improved_field
from dibc_mpi.stars.islands import parted
from dibc_mpi.stars.likelihood import Components, Field
from dibc_mpi.stars.prior import about
from dibc_mpi.stars.scan import Scan, Seeds, choose_seeds, dominant
from dibc_mpi.stars.shares import Terms, improved
from dibc_mpi.stars.significance import gain_of, lump_gain
from dibc_mpi.stars.sphere import Stars
from dibc_mpi.stars.targets import Target

_MOST_ROUNDS = 8
_STEPS_ALONE, _STEPS_TOGETHER, _STEPS_TO_SETTLE = 12, 15, 3
# Shares of what a component needs: in a scan, to be scanned again or tried; fitted, to be added.
_WORTH_A_LOOK, _WORTH_A_TRIAL, _WORTH_ADDING = 0.3, 0.4, 0.6
_FEWEST_TRIALS, _STARS_A_TRIAL = 12, 200  # for the most in one round
_STEPS_A_SAMPLE, _LIKE, _THINNING = 6, 0.01, 13  # in a trial, of the stars with a lesser share
# The odds that a star of that sample may stand for. With more, a trial would shrink into its gaps.
_MOST_SAMPLED_ODDS = 0.1
_SETTLED = 1e-4  # EM ends when a step gains less than this for each star
_WIDER = 100.0  # a field that has no stars to start from, in the scale of the group
_MOST_TARGET_SEEDS = 300


class Needs(NamedTuple):
    """What a component must have."""

    gain: float
    members: float


class Found(NamedTuple):
    field: Field
    components: Components
    gain: Floats  # of each, over what the field could gain in its place
    target: Integers  # the code of the target that each stands for, or -1

    def to_arrays(self) -> Arrays:
        arrays = {"gain": self.gain, "target": self.target}
        return self.field._asdict() | self.components._asdict() | arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Found":
        field = Field(*(arrays[name] for name in Field._fields))
        components = Components(*(arrays[name] for name in Components._fields))
        return cls(field, components, arrays["gain"], arrays["target"])


def search_patches(
    team: Team,
    patches: list[Stars],
    targets: list[list[Target]],
    needs: Needs,
    seed: int,
    checkpoints: Checkpoints,
) -> list[Found]:
    """Collective. For each of this rank's patches."""
    found = []
    for turn in range(team.most_subsets):
        if turn < len(patches):
            name = f"patch-{team.mine[turn]}"
            if saved := checkpoints.load(name):
                found.append(Found.from_arrays(saved))
            else:
                search = Search(patches[turn], stream(seed, Purpose.SEARCH, team.mine[turn]), needs)
                found.append(search.run(targets[turn]))
                checkpoints.offer(name, found[-1].to_arrays)
        team.progress.update((turn + 1) / team.most_subsets)
        checkpoints.pause_point(team)
    return found


def gather_components(team: Team, found: list[Found]) -> tuple[Components, Floats, Integers]:
    """Collective. Those of all patches, with their gains and targets, on every rank."""
    parts, gains, targets = zip(*team.everyones([each[1:] for each in found]), strict=True)
    return Components.joined(*parts), np.concatenate(gains), np.concatenate(targets)


class Search:
    """Scan for trial groups, fit them, keep those that are significant, and scan again."""

    def __init__(self, stars: Stars, rng: np.random.Generator, needs: Needs) -> None:
        self._stars, self._rng, self._needs = stars, rng, needs
        self._field, self._gain = first_field(stars, rng), np.empty(0)
        self._components = about(stars.take(slice(0)), self._gain, self._gain, self._gain)

    def run(self, targets: list[Target]) -> Found:
        self._try_a_dominant_group()
        self._improve(_STEPS_TO_SETTLE)
        seeds, least = choose_seeds(self._stars, self._rng), self._needs.gain
        most = max(_FEWEST_TRIALS, len(self._stars.place) // _STARS_A_TRIAL)
        for _ in range(_MOST_ROUNDS):
            scan, before = self._scan(seeds), len(self._gain)
            trials, covered = scan.best(self._stars, _WORTH_A_TRIAL * least, most)
            added = self._add(self._fitted_alone(trials))
            if added.any():
                self._improve(_STEPS_TOGETHER)
                added[added] = self._drop_lumps()[before:]
            elif len(added) < most:
                break
            promising = scan.gain > _WORTH_A_LOOK * least
            for own in [] if added.any() else covered:  # or the next round would repeat this one
                promising[own] = False
            seeds = seeds.take(promising)
        for _ in range(_MOST_ROUNDS):
            if not self._part_islands():
                break
        chosen = {self._component_for(each): each.code for each in targets}
        codes = np.array([chosen.get(c, -1) for c in range(len(self._gain))], np.int64)
        return Found(self._field, self._components, self._gain, codes)

    def _try_a_dominant_group(self) -> None:
        """Against a field that starts from the other stars."""
        if not (trial := dominant(self._stars)):
            return
        (self._components, inside), whole_field = trial, self._field
        others = np.flatnonzero(~inside)
        if len(others) >= STUDENTS:
            self._field = first_field(self._stars.take(others), self._rng)
        else:
            self._field = whole_field._replace(scale=_WIDER * whole_field.scale)
        self._improve(_STEPS_TOGETHER)
        if not self._drop_lumps().any():
            self._field = whole_field

    def _component_for(self, target: Target) -> int:
        """The best of those like it, or else a new one, however weak. -1 if no star is like it."""
        if len(alike := target.components_like(self._components)):
            return int(alike[self._gain[alike].argmax()])
        among = self._rng.permutation(target.stars_like(self._stars))[:_MOST_TARGET_SEEDS]
        if not len(among):
            return -1
        scan = self._scan(choose_seeds(self._stars, self._rng, among))
        trials = self._fitted_alone(scan.best(self._stars, 0.0, _FEWEST_TRIALS)[0])
        trials, (model, density) = trials.take(target.components_like(trials)), self._model()
        terms = Terms.of(self._stars, trials)
        if not (
            gains := [self._excess(terms, c, density, model.norm) for c in range(len(trials.frame))]
        ):
            return -1
        self._components = self._components.joined(trials.take(np.argmax(gains, keepdims=True)))
        self._gain = np.append(self._gain, max(gains))
        return len(self._gain) - 1

    def _model(self) -> tuple[Terms, Floats]:
        """The components' terms, and each star's numerator."""
        terms = Terms.of(self._stars, self._components)
        return terms, field_density(self._stars, self._field) + terms.rivals

    def _scan(self, seeds: Seeds) -> Scan:
        stars = self._stars._replace(velocity=np.full(self._stars.velocity.shape, np.nan))
        terms = Terms.of(stars, self._components)
        return Scan.of(stars, seeds, field_density(stars, self._field) + terms.rivals, terms.norm)

    def _fitted_alone(self, trials: Components) -> Components:
        """Each as if the others were not there. A sample stands for the stars unlike it."""
        model, density = self._model()
        for _ in range(_STEPS_ALONE // _STEPS_A_SAMPLE):
            terms = Terms.of(self._stars, trials)
            stride = np.clip(_MOST_SAMPLED_ODDS / (terms.odds + 1e-300), 1, _THINNING).astype(int)
            stride[terms.shares_alone(density) > _LIKE] = 1
            kept = terms.pairs.star % stride == 0
            pairs, copies = terms.pairs.take(kept), stride[kept].astype(float)
            for _ in range(_STEPS_A_SAMPLE):
                terms = Terms.of(self._stars, trials, pairs)
                trials = improved(trials, terms.sums_alone(density, model.norm, copies))
        return trials

    @staticmethod
    def _excess(terms: Terms, c: int, density: Floats, norm: Floats) -> float:
        return gain_of(terms, c, density, norm) - lump_gain(terms, c, density, norm)

    def _add(self, trials: Components) -> Array:
        """From the best down, those that still gain enough beside the earlier ones."""
        (model, density), terms = self._model(), Terms.of(self._stars, trials)
        norm, added = model.norm, np.zeros(len(trials.frame), bool)
        least, fewest = _WORTH_ADDING * np.array(self._needs)
        alone = np.array([gain_of(terms, c, density, norm) for c in range(len(added))])
        for c in np.argsort(-alone).tolist():
            own = terms.run_of(c)
            star, joint = terms.pairs.star[own], terms.joint[own]
            if np.sum(joint / (joint + density[star])) <= fewest:
                continue
            gain = gain_of(terms, c, density, norm) if added.any() else alone[c]
            added[c] = gain > least and gain - lump_gain(terms, c, density, norm) > least
            if added[c]:
                density[star] += joint
                norm[star] += terms.odds[own]
        self._components = self._components.joined(trials.take(added))
        return added

    def _improve(self, steps: int) -> None:
        before = -np.inf
        for _ in range(steps):
            terms = Terms.of(self._stars, self._components)
            self._field, density = improved_field(self._stars, self._field, terms.rivals)
            self._components = improved(self._components, terms.sums(density))
            fit = np.log((density + terms.rivals) / terms.norm).sum()
            if abs(fit - before) < _SETTLED * len(density):
                return
            before = fit

    def _part_islands(self) -> bool:
        """Whether there are more components than before."""
        terms, before = Terms.of(self._stars, self._components), len(self._gain)
        shares = terms.shares(field_density(self._stars, self._field))
        whole, parts = parted(terms, shares, self._needs.members)
        if not whole.all():
            self._components = self._components.take(whole).joined(parts)
            self._improve(_STEPS_ALONE)
            self._drop_lumps()
        return len(self._gain) > before

    def _drop_lumps(self) -> Array:
        """From the smallest up, those that the others and the field can stand in for."""
        terms, field = (
            Terms.of(self._stars, self._components),
            field_density(self._stars, self._field),
        )
        density, norm, members = (
            field + terms.rivals,
            terms.norm,
            terms.by_component(terms.shares(field)),
        )
        gain, kept = np.zeros(len(members)), np.zeros(len(members), bool)
        for c in np.argsort(members).tolist():
            own = terms.run_of(c)
            star, without, lesser = terms.pairs.star[own], density.copy(), norm.copy()
            without[star] = np.maximum(density[star] - terms.joint[own], field[star])
            lesser[star] = np.maximum(norm[star] - terms.odds[own], 1)
            gain[c] = self._excess(terms, c, without, lesser)
            kept[c] = gain[c] > self._needs.gain and members[c] > self._needs.members
            if not kept[c]:
                density, norm = without, lesser
        self._components, self._gain = self._components.take(kept), gain[kept]
        self._improve(0 if kept.all() else _STEPS_TO_SETTLE)
        return kept
