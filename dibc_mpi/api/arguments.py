"""From the estimator's arguments to a run's settings, and back."""

from typing import Any

import numpy as np

from dibc_mpi import migrations
from dibc_mpi.config.input import Values
from dibc_mpi.config.loading import validate
from dibc_mpi.config.settings import Settings

# The arguments that are short for one configuration key.
_KEYS = {
    "max_clusters": ("model", "max_clusters"),
    "subcomponents": ("model", "subcomponents"),
    "resolution": ("linking", "resolution"),
    "n_clusters": ("linking", "clusters"),
    "subsets": ("partition", "subsets"),
    "loss": ("estimate", "loss"),
}
_INPUT_KEYS = {
    "column_transform": "transform",
    "cofactor": "cofactor",
    "missing": "missing",
    "missing_values": "missing_values",
}
_STANDARD_LEVEL = {"clusters": None, "resolution": 1.0}


def settings_of(estimator: Any) -> tuple[Settings, Values]:
    given = {"method": estimator.method, **(estimator.settings or {})}
    if estimator.random_state is not None:
        given["seed"] = seed_of(estimator.random_state)
    if estimator.resolution is not None or estimator.n_clusters is not None:  # they set the level
        given["linking"] = {**given.get("linking", {}), **_STANDARD_LEVEL}
    for name, (section, key) in _KEYS.items():
        if (value := getattr(estimator, name)) is not None:
            value = getattr(value, "__name__", "custom") if callable(value) else value
            given[section] = {**given.get(section, {}), key: value}
    values = {key: getattr(estimator, name) for name, key in _INPUT_KEYS.items()}
    return validate(Settings, given), validate(Values, values)


def arguments_of(config: dict[str, Any]) -> dict[str, Any]:
    """Those that give a stored run's settings."""
    sections = [name for name in Settings.model_fields if name not in ("seed", "method")]
    reading = migrations.input_as_read(config["input"])
    return {
        "method": config["method"],
        "random_state": config["seed"],
        "settings": {name: config[name] for name in sections if name in config},
        **{name: reading[key] for name, key in _INPUT_KEYS.items()},
    }


def seed_of(random_state: Any) -> Any:
    if hasattr(random_state, "bytes"):  # NumPy's Generator or RandomState
        return int.from_bytes(random_state.bytes(4), "little")
    return int(random_state) if isinstance(random_state, np.integer) else random_state
