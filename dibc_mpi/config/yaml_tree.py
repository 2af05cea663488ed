"""YAML text to dictionaries, lists and untyped scalars, within limits."""

from collections.abc import Iterator
from typing import Any

import yaml

from dibc_mpi.config.scalars import Plain
from dibc_mpi.errors import InputError

MAX_DEPTH = 16
MAX_VALUES = 20_000
_STANDARD_TAG = "tag:yaml.org,2002:"
_HARMLESS_TAGS = {"str", "int", "float", "bool", "null", "seq", "map"}


def parse_yaml(text: str | bytes, where: str) -> Any:
    """The one document in `text`. Unquoted scalars come back as Plain."""
    try:
        return _Builder(yaml.parse(text, yaml.SafeLoader), where).document()
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, where)) from None
    except yaml.reader.ReaderError as error:
        raise InputError(_character_message(error, text, where)) from None


def _character_message(error: yaml.reader.ReaderError, text: str | bytes, where: str) -> str:
    if isinstance(text, bytes) and error.encoding != "unicode":
        line = text.count(b"\n", 0, error.position) + 1
        return (
            f"{where}, line {line}: the byte 0x{error.character:02X} is not "
            f"{error.encoding.upper()}. Save the configuration as UTF-8 text."
        )
    return (
        f"{where}: character {error.position + 1:,} is a control character. "
        "Save the file as plain UTF-8 text."
    )


def _syntax_message(error: yaml.MarkedYAMLError, where: str) -> str:
    text = error.problem_mark.buffer if error.problem_mark else None
    lines = (text or "").removesuffix("\0").splitlines() or [""]
    number = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    line, problem = lines[number], error.problem or ""
    if "\t" in line:
        problem, remedy = "YAML allows no tab here", "Use spaces instead"
    elif any("\u00a0" in each for each in lines[max(number - 1, 0) : number + 1]):
        remedy = "Retype the no-break space on this line or the one above as a plain space"
    elif "escape" in problem:
        remedy = "Put text with backslashes in single quotes"
    elif "alias" in (error.context or ""):
        remedy = "Put a pattern that starts with * in quotes"
    else:
        remedy = "Check the indentation, brackets and quotes, and that a space follows each colon"
    if error.context_mark and error.context_mark.line < number:
        problem += f" ({error.context} from line {error.context_mark.line + 1})"
    return f"{where}, line {number + 1}: {problem}, in {line.strip()[:60]!r}. {remedy}."


class _Builder:
    """Builds from the parser's events, so that a limit stops the work as soon as it is passed."""

    def __init__(self, events: Iterator[Any], where: str) -> None:
        self.events = events
        self.where = where
        self.count = 0
        self.anchors: dict[str, Any] = {}

    def document(self) -> Any:
        found: Any = Plain("")
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, 0)
                if found != "" and value != "":
                    raise self._refusal(event, "a second document starts. Remove the `---`")
                found = found if value == "" else value
        return found

    def _refusal(self, event: Any, problem: str) -> InputError:
        return InputError(f"{self.where}, line {event.start_mark.line + 1}: {problem}.")

    def _spend(self, event: Any, depth: int) -> None:
        self.count += 1
        if depth > MAX_DEPTH:
            raise self._refusal(event, f"values nest more than {MAX_DEPTH} deep. Flatten them")
        if self.count > MAX_VALUES:
            raise self._refusal(
                event,
                f"there are more than {MAX_VALUES:,} values, counting each use of an alias. "
                "Name many files with a pattern",
            )

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self._refusal(
                    event, f"*{event.anchor} refers to no earlier value. If it is text, quote it"
                )
            return self._copy(self.anchors[event.anchor], event, depth)
        self._spend(event, depth)
        tag = (event.tag or "").removeprefix(_STANDARD_TAG)
        if tag and tag not in _HARMLESS_TAGS:
            raise self._refusal(event, f"the tag {tag} is not allowed. Write a plain value")
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style or tag == "str" else Plain(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._members()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = value
        return value

    def _copy(self, value: Any, event: Any, depth: int) -> Any:
        self._spend(event, depth)
        if isinstance(value, dict):
            return {key: self._copy(item, event, depth + 1) for key, item in value.items()}
        if isinstance(value, list):
            return [self._copy(item, event, depth + 1) for item in value]
        return value

    def _members(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for event in self._members():
            key = self._value(event, depth)
            if not isinstance(key, str):
                raise self._refusal(event, "a key is a list or a mapping. Make it a name")
            if isinstance(key, Plain) and key[:1].isspace():
                raise self._refusal(event, "the indentation has a no-break space. Retype it")
            if key in lines:
                raise self._refusal(
                    event, f"the key {key!r} is already on line {lines[key]}. Keep one of the two"
                )
            lines[key] = event.start_mark.line + 1
            value = self._value(next(self.events), depth)
            if key != "<<" or not isinstance(key, Plain):
                mapping[str(key)] = value
                continue
            for merged in value if isinstance(value, list) else [value]:
                if not isinstance(merged, dict):
                    raise self._refusal(event, "<< merges only mappings. Give it an alias of one")
                mapping = {**merged, **mapping}
        return mapping
