"""`dibc convert`."""

from pathlib import Path

from dibc_mpi.commands.inputs import describe_table
from dibc_mpi.config.loading import load_input
from dibc_mpi.errors import InputError
from dibc_mpi.progress import printable
from dibc_mpi.results.convert import convert


def main(
    inputs: list[str],
    output: Path,
    dataset: str | None,
    columns: list[str] | None,
    overrides: list[str],
) -> None:
    spec = load_input({"path": inputs, "dataset": dataset, "columns": columns}, overrides)
    if unused := sorted(spec.model_fields_set & {"transform", "cofactor", "missing"}):
        raise InputError(
            f"convert keeps the values as they are, so input.{unused[0]} would have no effect. "
            "Set it in the run's configuration."
        )
    if unused := [key for key in ("id", "keep", "within", "panel", "sheet") if getattr(spec, key)]:
        raise InputError(
            f"convert does not take input.{unused[0]}. Set it in the run's configuration."
        )
    table = convert(spec, output)
    warnings = [f"Warning: {warning}" for warning in table.warnings]
    print(printable("\n".join([*describe_table(table), *warnings, f"Wrote {output}"])))
