"""Who compiles the kernels, when the four ranks do not all have the same cache."""

from types import SimpleNamespace

import pytest

from dibc_mpi import compilation
from dibc_mpi.parallel.team import Team

pytestmark = pytest.mark.mpi(min_size=4)


@pytest.mark.parametrize(
    "caches", ["aaaa", "aabb", "abcd", "aa-a", "-aaa", "----"], ids="caches {}".format
)
def test_one_rank_fills_each_cache_and_the_master_says_so(tmp_path, monkeypatch, caches):
    team, notes = Team.world(), []
    caches = caches.ljust(team.size, caches[-1])
    name, shared = caches[team.rank], team.share(tmp_path)
    folder = None if name == "-" else shared / name
    if folder:
        folder.mkdir(exist_ok=True)
    monkeypatch.setattr(compilation, "cache_folder", lambda: folder)
    team.progress = SimpleNamespace(note=notes.append)

    def who_compiles():
        calls = []
        compilation.compile_once(team, lambda: calls.append(name))
        return team.share(team.collect(calls))

    first = who_compiles()
    compiled = sorted(each for calls in first for each in calls)
    assert compiled == ["-"] * caches.count("-") + sorted(set(caches) - {"-"})
    assert first[0] == [caches[0]]
    if team.is_master:
        assert any("Compiling the kernels" in note for note in notes) == (set(caches) != {"-"})
        assert any("Set DIBC_CACHE_DIR" in note for note in notes) == ("-" in caches)
    assert who_compiles() == [["-"] * (each == "-") for each in caches]
