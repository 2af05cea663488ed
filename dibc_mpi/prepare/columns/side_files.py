"""Reading a file that goes with the input, such as one of labels or of a spillover matrix."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from dibc_mpi.errors import InputError

# From the sentence that names one of the settings that hold only for `input.path`.
_REMEDY = re.compile(
    r"(?<=\. )[A-Z][^.]*\binput\.(columns|dataset|delimiter|decimal|header|transposed)\b.*",
    re.DOTALL,
)


@contextmanager
def side_file() -> Iterator[None]:
    """A reader's refusal gets a remedy that works for such a file."""
    try:
        yield
    except InputError as error:
        remedy = "Correct it, or save just this table as CSV with one header and decimal points."
        raise InputError(_REMEDY.sub(remedy, str(error))) from None
