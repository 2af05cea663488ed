"""The keywords of an FCS data set, from its TEXT segments.

The standard writes a delimiter inside a value twice, and forbids empty values. Instruments write
empty values all the same, and lone delimiters inside values. Either would put every later keyword
out of step, so the text is first cut wherever a keyword begins that bears on the numbers.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from dibc_mpi.errors import InputError

EXPORT_AGAIN = "Export it again from the instrument's software."
_VITAL = (
    r"\$(?:P\d+(?:[BEGNRS]|DATATYPE)|(?:BEGIN|END)(?:DATA|STEXT)"
    r"|BYTEORD|DATATYPE|MODE|NEXTDATA|PAR|TIMESTEP|TOT|SPILLOVER)"
)
_COUNT = r"\+?[0-9]{1,40}"
_PADDING = " \t\r\n\0"


def contradiction(path: Path, problem: str) -> InputError:
    return InputError(f"{path} contradicts itself: {problem}. {EXPORT_AGAIN}")


def damage(path: Path, problem: str) -> InputError:
    return InputError(
        f"Cannot read {path}: it is truncated or damaged ({problem}). Copy or export it again."
    )


class Keywords:
    """Values by keyword, in capitals with its `$`. An empty value counts as none."""

    def __init__(self, path: Path, primary: bytes) -> None:
        self.path, self._delimiter = path, primary[:1].decode("latin-1")
        self._values: dict[str, list[str]] = {}
        self.add(primary)

    def add(self, segment: bytes) -> None:
        try:
            text = segment.decode()
        except UnicodeDecodeError:
            # FCS 3.1 prescribes UTF-8. Instruments also write Latin-1, and nobody can resave those.
            text = segment.decode("latin-1")
        for keyword, value in _pairs(text, self._delimiter):
            if value:
                self._values.setdefault(keyword, []).append(value)

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def get(self, keyword: str, default: str = "") -> str:
        """Only a keyword that is asked for must agree with its repeats."""
        first, *repeats = self._values.get(keyword, [default])
        for other in repeats:
            if _meaning(other) != _meaning(first):
                raise contradiction(
                    self.path, f"{keyword} is both {first[:40]!r} and {other[:40]!r}"
                )
        return first

    def required(self, keyword: str) -> str:
        if value := self.get(keyword):
            return value
        raise damage(self.path, f"the keyword {keyword} is missing")

    def offset(self, keyword: str) -> int:
        """0 if it gives no place in the file."""
        value = self.get(keyword)
        return int(value) if re.fullmatch(_COUNT, value) else 0

    def count(self, keyword: str) -> int:
        value = self.required(keyword)
        if not re.fullmatch(_COUNT, value):
            raise damage(self.path, f"{keyword} is {value[:40]!r}, not a count")
        return int(value)

    def unsupported(self, keyword: str) -> InputError:
        return InputError(
            f"{self.path} has {keyword} = {self.get(keyword)[:40]}, which is not supported. "
            "Export it as FCS 3.1 in list mode."
        )


def _meaning(value: str) -> str | list[float]:
    """0004,0 and 4.0,0.0 agree."""
    try:
        return [float(each) for each in value.split(",")]
    except ValueError:
        return value


def _pairs(text: str, delimiter: str) -> Iterator[tuple[str, str]]:
    mark, padding = re.escape(delimiter), _PADDING.replace(delimiter, "")
    vital = rf"{mark}(?=[{padding}]*(?:{_VITAL})[{padding}]*{mark})"
    pair = re.compile(rf"([^{mark}]*){mark}((?:[^{mark}]+|{mark}{mark})*)(?:{mark}|\Z)")
    # A supplemental segment need not start with the delimiter.
    runs = re.split(vital, text.removeprefix(delimiter), flags=re.IGNORECASE)
    for number, run in enumerate(runs, 1):
        start = 0
        while found := pair.match(run, start):
            keyword, value, start = found[1].strip(padding).upper(), found[2], found.end()
            # What is left over before the next keyword is part of a name such as CD3/CD4.
            left_over = number < len(runs) and start < len(run) and run.find(delimiter, start) < 0
            if left_over and re.fullmatch(r"\$P\d+[NS]", keyword):
                value += delimiter + run[start:]
            yield keyword, value.replace(2 * delimiter, delimiter).strip(padding)
