"""Reads a user's TOML file into a checked model, with errors in plain words."""

import codecs
import difflib
import tomllib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from hiltune.errors import BadInput

_UNREADABLE = "\ufffd"
_SAVE_AS_UTF8 = "Save the file as UTF-8."


class Table(BaseModel):
    """A TOML table that refuses unknown keys, and numbers that are not finite."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


T = TypeVar("T", bound=Table)


def read_text(path: Path) -> str:
    """The file's text. What is not Unicode is marked, since its code page cannot be known."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise BadInput(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse(text: str, model: type[T], source: str) -> T:
    """Checks `text` against `model`. `source` names the file in messages."""
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cure = _SAVE_AS_UTF8 if _UNREADABLE in text else "Correct it there."
        raise BadInput(f"{source} is not valid TOML: {error}. {cure}") from error
    if _UNREADABLE in str(values):  # in a comment it does no harm
        raise BadInput(f"{source} has a value with letters that cannot be read. {_SAVE_AS_UTF8}")
    return validate(values, model, source)


def validate(values: Mapping[str, Any], model: type[T], source: str) -> T:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problems = error.errors()
        # A misspelt key is also a missing one; the misspelling is the cause.
        unknown = [problem for problem in problems if problem["type"] == "extra_forbidden"]
        reasons = dict.fromkeys(_explain(problem, model) for problem in unknown or problems)
        raise BadInput(f"{source}: " + " ".join(reasons)) from error


def _explain(problem: Mapping[str, Any], model: type[BaseModel]) -> str:
    location = [str(part) for part in problem["loc"]]
    key = ".".join(location)
    if problem["type"] == "extra_forbidden":
        return f"unknown key `{key}`. The nearest known key is `{_nearest(location, model)}`."
    if problem["type"] == "missing":
        return f"`{key}` is missing. Add it."
    if problem["type"] == "value_error":
        return f"{f'in `{key}`, ' if key else ''}{problem['ctx']['error']}"
    wanted = problem["msg"].replace("Input should", "it should")
    return f"`{key}` is {problem['input']!r}, but {wanted[0].lower()}{wanted[1:]}."


def _nearest(location: list[str], model: type[BaseModel]) -> str:
    def likeness(known: tuple[str, ...]) -> float:
        same_table = list(known[:-1]) == location[:-1]
        return difflib.SequenceMatcher(None, location[-1].lower(), known[-1]).ratio() + (
            0.2 * same_table
        )

    return ".".join(max(_keys(model), key=likeness))


def _keys(annotation: Any, prefix: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            key = (*prefix, field.alias or name)
            yield key
            yield from _keys(field.annotation, key)
    for argument in typing.get_args(annotation):
        yield from _keys(argument, prefix)
