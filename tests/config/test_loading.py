import tempfile
from pathlib import Path
from typing import Annotated

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import BeforeValidator

from dibc_mpi.config.loading import dump_config, load_config, validate
from dibc_mpi.config.scalars import typed
from dibc_mpi.config.schema import choices
from dibc_mpi.config.section import Section
from dibc_mpi.config.settings import RunConfig
from dibc_mpi.config.yaml_tree import parse_yaml
from dibc_mpi.errors import InputError

LEAST = "input: {path: a.csv}\noutput: out\n"
BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(9)
)


@pytest.fixture
def load(tmp_path):
    def load(content, *overrides):
        path = tmp_path / "config.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_config(path, overrides)

    return load


def test_scalars_mean_what_their_setting_needs(tmp_path, load):
    config = load(
        "input:\n  path: 1.10\n  columns: [no, 2, '3', 1e3, 010, true]\n  header: no\n"
        "  truth: 2024\n  transform: {1: log}\noutput: no\nseed: 010\nprior: {e0: 1e-3}\n"
        "partition: {shuffle: off}\nsampler: {iterations: '3e3'}\nmodel:\n"
    )
    assert (config.input.path, config.output) == (str(tmp_path / "1.10"), str(tmp_path / "no"))
    assert config.input.columns == ["no", 2, "3", "1e3", "010", "true"]
    assert (config.input.truth, config.input.transform) == ("2024", {"1": "log"})
    assert (config.seed, config.prior.e0, config.sampler.iterations) == (10, 0.001, 3000)
    assert config.input.header is config.partition.shuffle is False


@pytest.mark.parametrize("duration", ["12:00:00", "10m", "1:30"])
def test_durations_reach_their_validator_as_text(duration):
    class Timed(Section):
        every: Annotated[float, BeforeValidator(str)] | None = None

    assert typed(parse_yaml(f"every: {duration}", "it"), choices(Timed)) == {"every": duration}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_encodings(load, encoding):
    text = "\ufeffinput: {path: a.csv, truth: é}\r\noutput: out\r\n"
    assert load(text.encode(encoding)).input.truth == "é"


def test_anchors_and_merges(load):
    config = load(LEAST + "sampler: &c {iterations: 900}\nparameters: {<<: *c, burn_in: 7}\n")
    assert (config.parameters.iterations, config.parameters.burn_in) == (900, 7)


def test_paths(tmp_path, load, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    text = "input: {path: [a.csv, ~/b.csv, here/../c.csv], truth: 'g.csv:k', known_labels: /k}\n"
    config = load(text, "output=2024")
    assert config.input.path == [str(tmp_path / each) for each in ("a.csv", "home/b.csv", "c.csv")]
    assert (config.input.truth, config.input.known_labels) == (f"{tmp_path}/g.csv:k", "/k")
    assert config.output == str(tmp_path / "here" / "2024")
    assert load(LEAST, "input.path=*.csv").input.path == str(tmp_path / "here" / "*.csv")


def test_overrides_change_only_their_key(load):
    config = load(
        LEAST + "seed: 1\nmodel: {max_clusters: 4}\n",
        *("model.subcomponents=2", "seed=null", "input.columns=[a, 1]", "input.delimiter=,"),
    )
    assert (config.model.max_clusters, config.model.subcomponents, config.seed) == (4, 2, None)
    assert (config.input.columns, config.input.delimiter) == (["a", 1], ",")


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("sed=1", r"^sed is not a setting. Did you mean seed\?$"),
        ("model.max-clusters=1", "Did you mean model.max_clusters"),
        ("model.burn_in=1", "Did you mean sampler.burn_in or parameters.burn_in"),
        ("columns=[a]", "Did you mean input.columns"),
        ("model.zzz=1", "model takes max_clusters, "),
        ("prior.phi_w=2", r"^prior.phi_w is 2, but should be a number \(above 0 and below 1\).$"),
        ("prior.phi_w=0,5", "is '0,5', but should be a number"),
        ("prior.e0=1e999", "prior.e0 is inf"),
        ("seed=true", "seed is true, but should be a whole number"),
        ("seed=1.5", "seed is 1.5, but should be a whole number"),
        (
            "partition.subsets=0",
            r"^[^\n]*'auto', 'per_worker' or a whole number \(at least 1[^\n]*$",
        ),
        ("method=Paper", "Did you mean paper"),
        ("input.transform=[log, sqrt]", "input.transform holds 'sqrt', but should be 'none'"),
        ("input.columns=[]", "a non-empty list"),
        ("input.encoding=klingon", "input.encoding: 'klingon' is no known encoding"),
        ("model=3", "model is 3, but should be `key: value` settings"),
        ("output=", "output is empty, but should be text"),
        ('output="a\\0"', "zero byte"),
        (
            "sampler={iterations: 20, chains: 1}",
            "refinement.draws is 20, but the sampler keeps only",
        ),
        ("model.max_clusters=9999", "the limit is"),
        ("seed", "--set seed is not key=value"),
        ("seed=[1", "--set seed, line 1"),
    ],
)
def test_bad_settings(load, override, message):
    with pytest.raises(InputError, match=message):
        load(LEAST, override)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "input.path is missing"),
        ("a,b\n1,2\n", "is not a configuration"),
        (LEAST + "output: again\n", "line 3: the key 'output' is already on line 2"),
        (LEAST + "model.subcomponents: 2\n", "Write `subcomponents:` indented"),
        ("input:\n\tpath: a\n", "line 2: YAML allows no tab here.*Use spaces"),
        ("input:\n\u00a0path: a\n", "line 2: the indentation has a no-break space"),
        ("input:\n  path: *.csv\n", r"line 2.*Put a pattern that starts with \* in quotes"),
        ('output: "C:\\data"\n', "backslashes in single quotes"),
        ("seed: [1\noutput: a\n", "from line 1"),
        ("output: é\n".encode("cp1252"), "line 1: the byte 0xE9 is not UTF-8"),
        ("output: \x07\n", "control character"),
        (LEAST.encode("utf-16-be"), "control character.*UTF-8"),
        (LEAST.encode("utf-32"), "control character.*UTF-8"),
        ("input:\n\tpath: a\n".encode("utf-16"), "line 2: YAML allows no tab here"),
        (LEAST + "---\nseed: 1\n", "line 4: a second document"),
        ("seed: !!python/name:os.getcwd x\n", "the tag .* is not allowed"),
        ("[a]: 1\n", "a key is a list"),
        ("<<: 1\n", "merges only mappings"),
        ("a: &a [*a]\n", "refers to no earlier value"),
        pytest.param("a: " + "[" * 100_000, "nest more than 16 deep", id="nesting"),
        pytest.param(BOMB, "more than 20,000 values", id="aliases"),
        pytest.param("#" * 2**21, "over 1 MiB", id="size"),
        pytest.param(LEAST + "".join(f"k{n}: 1\n" for n in range(50)), "40 more errors", id="many"),
    ],
)
def test_bad_files(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read the configuration .* No such file"):
        load_config(tmp_path / "none.yaml")


TRAPS = st.sampled_from(["no", "null", "~", "1e3", "010", "2024", "12:00:00", "*", "<<", "a: b"])


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    columns=st.lists(TRAPS | st.text(max_size=6) | st.integers(0, 99), min_size=1, max_size=4),
    cofactor=st.dictionaries(TRAPS | st.text(max_size=6), st.floats(1e-300, 1e300), max_size=2),
)
def test_a_dump_loads_to_the_same_settings(columns, cofactor):
    section = {"path": "/data/run[1]/*.csv", "columns": columns, "cofactor": cofactor}
    config = validate(RunConfig, {"input": section, "output": "/out"})
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "c.yaml").write_text(dump_config(config), encoding="utf-8")
        assert load_config(Path(folder, "c.yaml")) == config
