"""Reading and writing problems: TOML for people, JSON for the wire and the state file."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any, get_args

import msgspec
from msgspec import inspect

from coolnet_common.errors import InputError, suggest
from coolnet_common.problem.checks import check_problem
from coolnet_common.problem.defaults import default_beta, with_defaults
from coolnet_common.problem.formats import FORMATS, NEWEST
from coolnet_common.problem.schema import LossName, Problem, RuleName, Step, StructureName
from coolnet_common.problem.sections import Section
from coolnet_common.text import read_text

TABLES = (
    "tasks",
    "target",
    "time",
    "loss",
    "structure",
    "weights",
    "rule",
    "coordination",
    "feedback",
    "expiry",
    "features",
)

_CHOICES = {
    "loss.name": LossName,
    "structure.name": StructureName,
    "rule.name": RuleName,
    "time.step": Step,
}
_ALWAYS_WRITTEN = ("name", "column", "columns")
_LINE_WIDTH = 100


def load_problem(path: str) -> Problem:
    """Read and check a problem file."""
    text = read_text(path)
    try:
        return build_problem(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_toml_hint(text, error)}") from None
    except RecursionError:
        raise InputError(f"{path} nests its values too deeply") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def build_problem(tables: Mapping[str, Any]) -> Problem:
    """Check the tables of a problem file, whose `format` key may be left out."""
    version = tables.get("format", 1)
    if version not in list(FORMATS):
        hint = "; write the number without quotes" * isinstance(version, str)
        raise InputError(
            f"format is {version!r}, but this coolnet reads formats up to {NEWEST}{hint}"
        )
    tables = {**tables, "format": int(version)}
    try:
        plain = msgspec.to_builtins(tables, enc_hook=_from_numpy)
        problem = msgspec.convert(_prepare(plain, inspect.type_info(Problem), ""), Problem)
    except (msgspec.ValidationError, TypeError) as error:
        raise InputError(_explain(error)) from None
    problem = with_defaults(
        problem,
        rule_is_named="name" in plain.get("rule", {}),
        beta_is_named=plain.get("coordination", {}).get("beta") is not None,
    )
    check_problem(problem)
    return problem


def checked_problem(problem: object) -> Problem:
    """For a caller's argument, which may not have come from `build_problem`."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"expected a problem, not a {type(problem).__name__}; a problem comes from "
            "Problem.infer(table, ...), Problem.load(path) or Problem.from_dict(tables), and a "
            "saved model from Model.load(path)"
        )
    return build_problem(problem_tables(problem))


def problem_tables(problem: Problem) -> dict[str, Any]:
    """Return what `build_problem` takes, without the keys that hold their defaults."""
    tables = {"format": problem.format, **msgspec.to_builtins(problem)}
    if problem.rule.name != FORMATS[problem.format].rule or "rule" in tables or problem.time:
        tables["rule"] = tables.get("rule", {}) | {"name": problem.rule.name}
    tables.get("coordination", {}).pop("beta", None)
    if (beta := problem.coordination.beta) != default_beta(problem):
        tables["coordination"] = tables.get("coordination", {}) | {"beta": beta}
    return tables


def encode_problem(problem: Problem) -> bytes:
    return msgspec.json.encode(problem_tables(problem))


def decode_problem(data: bytes) -> Problem:
    return build_problem(msgspec.json.decode(data))


def render_problem(problem: Problem) -> str:
    """Return the problem as TOML, with each key explained where it first appears."""
    lines = [
        "# A coolnet problem. docs/problem.md describes every key.",
        f"format = {problem.format}",
    ]
    explained: set[str] = set()
    usual = {"coordination.beta": default_beta(problem)}  # where the schema's default is not it
    for name in TABLES:
        value = getattr(problem, name)
        repeated = isinstance(value, tuple)
        for section in value if repeated else filter(None, [value]):
            lines += ["", f"[[{name}]]" if repeated else f"[{name}]"]
            lines += _render_section(section, name, explained, usual)
    return "\n".join(lines) + "\n"


def _render_section(
    section: Section, table: str, explained: set[str], usual: Mapping[str, object]
) -> Iterator[str]:
    schema = inspect.type_info(type(section))
    assert isinstance(schema, inspect.StructType)
    for field in schema.fields:
        key, value = f"{table}.{field.name}", getattr(section, field.name)
        if value == usual.get(key, field.default) and field.name not in _ALWAYS_WRITTEN:
            continue
        if isinstance(field.type, inspect.Metadata) and key not in explained:
            explained.add(key)
            yield f"# {(field.type.extra_json_schema or {})['description']}"
            if key in _CHOICES:
                yield f"# One of: {', '.join(get_args(_CHOICES[key]))}."
        line = f"{field.name} = {_render(msgspec.to_builtins(value))}"
        if len(line) > _LINE_WIDTH and isinstance(value, tuple):
            items = "".join(f"    {_render(item)},\n" for item in msgspec.to_builtins(value))
            line = f"{field.name} = [\n{items}]"
        yield line


def _render(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_render(k)} = {_render(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_render, value)) + "]"
    # JSON's numbers, booleans and strings are TOML's too, but TOML also escapes DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _from_numpy(value: object) -> object:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a problem cannot hold a {type(value).__name__}")


def _prepare(value: object, schema: inspect.Type, place: str) -> object:
    """Take integers as names, and refuse unknown keys and choices with a suggestion."""
    if isinstance(schema, inspect.Metadata):
        return _prepare(value, schema.type, place)
    if isinstance(schema, inspect.UnionType) and isinstance(schema.types[0], inspect.StructType):
        return _prepare(value, schema.types[0], place)  # a table that may be left out
    if isinstance(schema, inspect.StructType) and isinstance(value, dict):
        fields, prefix = {field.name: field.type for field in schema.fields}, place and f"{place}."
        for key in (key for key in value if key not in fields):
            raise InputError(f"unknown key '{prefix}{key}'; {suggest(str(key), fields)}")
        return {key: _prepare(item, fields[key], prefix + key) for key, item in value.items()}
    if isinstance(schema, inspect.VarTupleType) and isinstance(value, list | tuple):
        return [  # there may be millions of names, and they need nothing
            item if isinstance(item, str) else _prepare(item, schema.item_type, f"{place}[{k}]")
            for k, item in enumerate(value)
        ]
    if isinstance(schema, inspect.TupleType) and isinstance(value, list | tuple):
        return [_prepare(item, schema.item_types[0], place) for item in value]
    if isinstance(schema, inspect.LiteralType) and value not in schema.values:
        choices = map(str, schema.values)
        raise InputError(f"{place} cannot be {value!r}; {suggest(str(value), choices)}")
    return str(value) if type(value) is int and isinstance(schema, inspect.StrType) else value


def _explain(error: Exception) -> str:
    cause, _, place = str(error).partition(" - at `$.")
    cause = re.sub(r"`([^`]*)`", r"\1", cause).replace(" | null", "")
    cause = cause.replace("Object missing required field", "missing key")
    cause = re.sub(r"float >= -1e\+100", "a finite number of magnitude at most 1e100", cause)
    cause = cause[0].lower() + cause[1:]
    return f"{place.rstrip('`')}: {cause}" if place else cause


def _toml_hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    if re.search("[“”\u2018\u2019]", line):
        return '; use straight quotes (")'
    if "\xa0" in line:
        return "; replace the no-break space with a plain one"
    if re.search(r"=\s*-?\d+,\d+\s*$", line):
        return "; write decimals with a point"
    return f"; the line is {line[:80]!r}" if line else ""
