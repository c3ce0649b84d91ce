"""Run the subset of Structured Text that kalpha writes, by turning each statement into Python."""

import math
import re
from types import SimpleNamespace

FUNCTIONS = {
    "ABS": abs,
    "EXP": math.exp,
    "LIMIT": lambda lower, value, upper: min(max(value, lower), upper),
    "DINT_TO_LREAL": float,
    "UDINT_TO_LREAL": float,
    "_copy": lambda value: dict(value) if isinstance(value, dict) else value,
    # The one division of integers has no remainder.
    "_whole": lambda value: int(value) if value == int(value) else None,
}
WORDS = {
    "<>": "!=",
    r"(?<![<>!])=": "==",
    "MOD": "%",
    "AND": "and",
    "OR": "or",
    "NOT": "not",
    "TRUE": "True",
    "FALSE": "False",
}


class Block:
    """An array is a dictionary by index, so that reading beyond its bounds fails."""

    def __init__(self, source):
        declarations, _, body = re.sub(r"(?s)\(\*.*?\*\)", "", source).rpartition("END_VAR")
        self.variables, self._integers, self._bounds = SimpleNamespace(), set(), {}
        pattern = r"(?s)([\w, ]+?) *: (?:ARRAY\[(\d+)\.\.(\d+)\] OF )?(\w+)(?: := (.*?))?;"
        for names, first, last, kind, start in re.findall(pattern, declarations):
            for name in names.replace(",", " ").split():
                value = eval(start) if start else 0
                if first:
                    indices = self._bounds[name] = range(int(first), int(last) + 1)
                    value = dict(zip(indices, value or [0] * len(indices), strict=True))
                setattr(self.variables, name, value)
                self._integers |= {name} if kind.endswith("INT") else set()
        self._code = compile("\n".join(self._translate(body)), "the function block", "exec")

    def __call__(self, **inputs):
        for name, value in inputs.items():
            given = (
                dict(zip(self._bounds[name], value, strict=True)) if name in self._bounds else value
            )
            setattr(self.variables, name, given)
        exec(self._code, dict(FUNCTIONS), vars(self.variables))
        assert all(
            list(getattr(self.variables, name)) == list(b) for name, b in self._bounds.items()
        )
        return self.variables

    def _translate(self, body):
        depth = 0
        for statement in re.findall(r"(?s)\S.*?(?:;|\bTHEN\b|\bDO\b)", body):
            statement = " ".join(statement.split())
            if statement.startswith("END_"):
                depth -= 1
            elif match := re.fullmatch(r"IF (.*) THEN", statement):
                yield f"{' ' * depth}if {_expression(match[1])}:"
                depth += 1
            elif match := re.fullmatch(r"FOR (\w+) := (.*) TO (.*?)(?: BY (.*))? DO", statement):
                name, first, last, step = match.groups("1")
                yield f"{' ' * depth}for {name} in range({first}, {last} + {step}, {step}):"
                depth += 1
            else:
                target, value = statement[:-1].split(" := ")
                store = "_whole" if target in self._integers else "_copy"
                yield f"{' ' * depth}{target} = {store}({_expression(value)})"


def _expression(text):
    for word, python in WORDS.items():
        text = re.sub(rf"\b{word}\b" if word.isalpha() else word, python, text)
    return text
