"""What the pydantic models accept, in a form that the loader and its messages can walk."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo


@dataclass(frozen=True)
class Choice:
    """One branch of an annotation: `list[int]` has the kind `list` and the argument `int`."""

    kind: Any
    arguments: tuple[Any, ...]
    constraints: tuple[Any, ...]

    def bound(self, name: str) -> Any:
        """The constraint `ge`, `lt`, `min_length` and so on, or None."""
        found = [getattr(each, name) for each in self.constraints if hasattr(each, name)]
        return found[-1] if found else None


def choices(annotation: Any, constraints: Sequence[Any] = ()) -> list[Choice]:
    """The branches of an annotation or of a model's field, with unions flattened."""
    if isinstance(annotation, FieldInfo):
        return choices(annotation.annotation, annotation.metadata)
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        inner = [each for note in arguments[1:] for each in getattr(note, "metadata", [note])]
        return choices(arguments[0], [*inner, *constraints])
    if origin in (Union, UnionType):
        return [choice for branch in arguments for choice in choices(branch, constraints)]
    return [Choice(origin or annotation, arguments, tuple(constraints))]


def section_of(accepted: Sequence[Choice]) -> type[BaseModel] | None:
    for choice in accepted:
        if isinstance(choice.kind, type) and issubclass(choice.kind, BaseModel):
            return choice.kind
    return None


def dotted_keys(model: type[BaseModel]) -> Iterator[str]:
    """Every section and setting of `model`, as `--set` spells it."""
    for name, field in model.model_fields.items():
        yield name
        if section := section_of(choices(field)):
            yield from (f"{name}.{key}" for key in dotted_keys(section))
