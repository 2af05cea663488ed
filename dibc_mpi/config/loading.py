"""A configuration file and its `--set` overrides to a RunConfig, and back to YAML."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from dibc_mpi import migrations
from dibc_mpi.config.input import Input
from dibc_mpi.config.messages import explain
from dibc_mpi.config.references import split_reference
from dibc_mpi.config.scalars import Plain, scalar, typed
from dibc_mpi.config.schema import choices
from dibc_mpi.config.section import Section
from dibc_mpi.config.settings import CheckpointSettings, RunConfig
from dibc_mpi.config.yaml_tree import MAX_DEPTH, parse_yaml
from dibc_mpi.errors import InputError

MAX_BYTES = 2**20
YAML_SUFFIXES = (".yaml", ".yml")
_IF_DATA = "If it is data, use `dibc run FILE -o FOLDER`, or name it as input.path in a YAML file."
_TRUE_OR_FALSE = {"true", "false", "yes", "no", "on", "off", "t", "f", "y", "n", "1", "0"}
T = TypeVar("T", bound=BaseModel)


def load_config(path: Path, overrides: Sequence[str] = ()) -> RunConfig:
    """Read `path`, apply each `key=value`, and make every path absolute."""
    return parse_config(_read_bytes(path), path, overrides)


def parse_config(text: str | bytes, path: Path, overrides: Sequence[str] = ()) -> RunConfig:
    """The same, for text that is or will be at `path`."""
    try:
        tree = typed(parse_yaml(text, str(path)), choices(RunConfig))
    except InputError as error:
        if path.suffix.lower() in YAML_SUFFIXES:
            raise
        raise InputError(f"{error} {_IF_DATA}") from None
    if not isinstance(tree, dict):
        raise InputError(
            f"{path} is not a configuration. It should be YAML with `input:` and `output:` keys. "
            + _IF_DATA
        )
    tree = migrations.current_settings(tree)
    _anchor_paths(tree, path.absolute().parent)
    return validate(RunConfig, _overridden(tree, overrides))


class _CheckpointOnly(Section):
    checkpoint: CheckpointSettings = CheckpointSettings()


class _InputOnly(Section):
    input: Input


def load_input(given: dict[str, Any], overrides: Sequence[str]) -> Input:
    """The `input` section alone, for commands that read a table but take no configuration file."""
    section = {key: value for key, value in given.items() if value is not None}
    return validate(_InputOnly, _overridden({"input": section}, overrides)).input


def split_max_silence(overrides: Sequence[str]) -> tuple[float | None, list[str]]:
    """`checkpoint.max_silence`, for a command with no configuration file; and the other keys."""
    own = [each for each in overrides if _parse_override(each)[0] == ["checkpoint", "max_silence"]]
    checkpoint = validate(_CheckpointOnly, _overridden({}, own)).checkpoint
    return checkpoint.max_silence, [each for each in overrides if each not in own]


def override_tree(overrides: Sequence[str], paths: list[str]) -> dict[str, Any]:
    """Just what a command line sets, with absolute paths, and not yet validated."""
    tree = {"input": {"path": paths}}
    _anchor_paths(tree, Path.cwd())
    return _overridden(tree, overrides)


def _overridden(tree: dict[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    for override in overrides:
        keys, change = _parse_override(override)
        _anchor_paths(change, Path.cwd())
        _apply(tree, change, keys)
    return tree


def validate(model: type[T], given: Mapping[str, Any]) -> T:
    """`given` as a `model`, or one InputError with a line for each wrong setting."""
    try:
        return model.model_validate(dict(given))
    except ValidationError as failure:
        raise InputError(explain(model, failure)) from None


def dump_config(config: BaseModel) -> str:
    """YAML that `load_config` reads back to the same settings."""
    tree = config.model_dump(mode="json")
    return yaml.dump(tree, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)


def dump_value(value: Any) -> str:
    """YAML on one line, which keeps its meaning inside a list or as a key."""
    listed = yaml.dump(
        [value], Dumper=_Dumper, default_flow_style=True, sort_keys=False, allow_unicode=True,
        width=MAX_BYTES,
    )  # fmt: skip
    return listed.strip()[1:-1]


class _Dumper(yaml.SafeDumper):
    def represent_text(self, text: str) -> yaml.ScalarNode:
        needs_quotes = not text.isprintable() or scalar(text, {bool}) != text
        return self.represent_scalar("tag:yaml.org,2002:str", text, '"' if needs_quotes else None)


_Dumper.add_representer(str, _Dumper.represent_text)


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read the configuration {path}: {error.strerror}. Give the path of a YAML file."
        ) from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is over 1 MiB, the limit for a configuration. {_IF_DATA}")
    return content


def _parse_override(override: str) -> tuple[list[str], dict[str, Any]]:
    """The keys of `a.b=value`, and the tree `{a: {b: value}}`."""
    key, equals, text = override.partition("=")
    keys = key.strip().split(".")
    if not equals or not all(keys) or len(keys) > MAX_DEPTH:
        raise InputError(
            f"--set {override[:100]} is not key=value. Write it like --set sampler.iterations=500."
        )
    # Read as YAML, a pattern would be an alias and a lone delimiter a syntax error.
    literal = text.startswith("*") or (len(text) == 1 and not text.isalnum() and text != "~")
    change = Plain(text) if literal else parse_yaml(text, f"--set {key}")
    tree: Any = change
    for name in reversed(keys):
        tree = {name: tree}
    return keys, typed(tree, choices(RunConfig))


def _apply(tree: dict[str, Any], change: dict[str, Any], keys: list[str]) -> None:
    for key in keys[:-1]:
        if not isinstance(tree.get(key), dict):
            tree[key] = {}
        tree, change = tree[key], change[key]
    tree.update(change)


def _anchor_paths(tree: dict[str, Any], folder: Path) -> None:
    """Make the paths in `tree` absolute. What is no path is left for `validate` to refuse."""

    def absolute(path: Any) -> Any:
        if isinstance(path, list):
            return [absolute(each) for each in path]
        if not isinstance(path, str) or not path:
            return path
        if "\0" in path:
            raise InputError(f"The path {path!r} has a zero byte. Put it in single quotes.")
        joined = folder / os.path.expanduser(path)
        if ".." not in joined.parts:
            return str(joined)
        # Only the file system knows where `..` leads from a linked folder.
        after = len(joined.parts) - joined.parts[::-1].index("..")
        return os.path.join(os.path.realpath(Path(*joined.parts[:after])), *joined.parts[after:])

    if "output" in tree:
        tree["output"] = absolute(tree["output"])
    section = tree.get("input")
    if not isinstance(section, dict):
        return
    for key in {"path", "panel", "sheet"} & section.keys():
        section[key] = absolute(section[key])
    if isinstance(within := section.get("within"), dict) and "result" in within:
        within["result"] = absolute(within["result"])
    if str(section.get("compensate", False)).lower() not in _TRUE_OR_FALSE:
        section["compensate"] = absolute(section["compensate"])
    for role in ("truth", "known_labels", "sample"):
        if isinstance(section.get(role), str) and (parts := split_reference(section[role], folder)):
            file, name = parts
            section[role] = absolute(file) + (f":{name}" if name else "")
