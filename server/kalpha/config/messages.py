"""Say what is wrong with a file in its own terms: the file, the key and the fix."""

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from kalpha.config.fields import KeyMistake
from kalpha.errors import KalphaError

_SHOWN = 10
_EXPECTED = {
    "float_type": "a number without quotes",
    "int_type": "a whole number without quotes",
    "bool_type": "true or false, without quotes",
    "string_type": "text in quotes",
    "path_type": "a path in quotes",
    "model_type": "a table, like { key = value }",
    "dict_type": "a table, like { key = value }",
    "tuple_type": "a list, like [a, b]",
}


def mistake(source: object, key: str, message: str) -> KalphaError:
    return KalphaError(_line(source, key, message))


def explain(source: object, error: ValidationError) -> KalphaError:
    details = error.errors()
    # A list whose items are all wrong is also reported as too short, which would mislead.
    parents = {detail["loc"][:n] for detail in details for n in range(len(detail["loc"]))}
    details = [d for d in details if d["type"] != "too_short" or d["loc"] not in parents]
    lines = [_line(source, _key(detail), _cause(detail)) for detail in details[:_SHOWN]]
    if len(details) > _SHOWN:
        lines.append(f"{source}: and {len(details) - _SHOWN} more mistakes.")
    return KalphaError("\n".join(lines))


def _line(source: object, key: str, message: str) -> str:
    end = "" if message.endswith((".", "?")) else "."
    where = f"{source}: {key}" if key else source
    return f"{where}: {message}{end}"


def _key(detail: ErrorDetails) -> str:
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in detail["loc"])
    cause = detail.get("ctx", {}).get("error")
    return (f"{key}.{cause.key}" if isinstance(cause, KeyMistake) else key).removeprefix(".")


def _cause(detail: ErrorDetails) -> str:
    kind, context = detail["type"], detail.get("ctx", {})
    given = repr(detail["input"])[:60]
    if kind == "value_error":
        return str(context["error"])
    if kind == "missing":
        return "is missing. Add it"
    if kind == "too_short":
        return f"needs at least {context['min_length']} entry"
    if kind == "too_long":
        return f"takes at most {context['max_length']} entries, not {context['actual_length']}"
    if kind in _EXPECTED:
        return f"must be {_EXPECTED[kind]}, not {given}"
    return f"{detail['msg'].replace('Input should', 'must')}, not {given}"
