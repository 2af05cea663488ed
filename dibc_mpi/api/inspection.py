"""The command line's look at its input, for a sample of the rows that the estimator is given."""

from collections.abc import Sequence
from pathlib import Path

from dibc_mpi.api.messages import in_python
from dibc_mpi.arrays import Floats
from dibc_mpi.config.input import Values
from dibc_mpi.prepare.cytometry.advice import unapplied_matrix_warnings
from dibc_mpi.prepare.cytometry.channels import is_cytometry
from dibc_mpi.prepare.cytometry.housekeeping import housekeeping
from dibc_mpi.prepare.screening import screen
from dibc_mpi.prepare.transform_choice import choose_transform
from dibc_mpi.prepare.transforms.transform import Transform
from dibc_mpi.readers.sheet import Column, Matrix, Sheet


def inspect_rows(
    handling: Values, columns: Sequence[Column], matrix: Matrix | None, sample: Floats
) -> tuple[Transform, list[str]]:
    """The transform, and the warnings. Every column of X is fitted, whatever it seems to be."""
    sheet = Sheet(Path("X"), list(columns), spillover=matrix)
    if handling.transform == "none" and not sheet.named:
        names = [column.name for column in columns]
        return Transform.for_columns("none", handling.cofactor, names), []
    choice = choose_transform(handling, columns, (), sample, is_cytometry(sheet))
    warnings = unapplied_matrix_warnings(sheet, sample)
    if sheet.named:  # a bare array was put together for this purpose
        found = screen(columns, [sample[None]])
        reasons = found.counters | found.others | housekeeping(sheet)
        doubts = found.doubts | {n: f"may be no measurement ({why})" for n, why in reasons.items()}
        warnings += [
            f"The column {name!r} is fitted, but it {doubt}. If so, leave it out of X."
            for name, doubt in doubts.items()
        ]
    return choice.transform, [in_python(each) for each in (*warnings, *choice.warnings)]
