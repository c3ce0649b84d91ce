"""Run the Structured Text that kalpha writes, by checking its types and turning it into Python.

It refuses what matiec (October 2024, with no flags) refuses or runs wrongly, and what is known
not to suit TIA Portal. `strict=False` is a laxer compiler, for the blocks of earlier releases.
"""

import math
from decimal import Decimal
from types import SimpleNamespace
from typing import NamedTuple

from lark import Lark, LarkError, Transformer, v_args
from lark.exceptions import VisitError

_PARSER = Lark(
    r"""
    block: "FUNCTION_BLOCK" NAME section+ statements "END_FUNCTION_BLOCK"
    section: (VAR_INPUT | VAR_OUTPUT | VAR) [CONSTANT] declaration+ "END_VAR"
    declaration: names ":" [bounds] NAME [":=" (initial | "[" initials "]")] ";"
    names: NAME ("," NAME)*
    bounds: "ARRAY" "[" INTEGER ".." INTEGER "]" "OF"
    initials: initial ("," initial)*
    initial: [MINUS] literal

    statements: statement+
    ?statement: variable ":=" expression ";" -> assignment
        | "IF" branch ("ELSIF" branch)* ["ELSE" statements] "END_IF" ";" -> choice
        | "WHILE" expression "DO" statements "END_WHILE" ";" -> while_loop
        | "FOR" variable ":=" expression "TO" expression ["BY" expression] _for_body -> for_loop
    _for_body: "DO" statements "END_FOR" ";"
    branch: expression "THEN" statements

    ?expression: conjunction | expression OR conjunction -> logic
    ?conjunction: equality | conjunction AND equality -> logic
    ?equality: ordering | equality EQUALITY ordering -> comparison
    ?ordering: sum | ordering ORDERING sum -> comparison
    ?sum: product | sum (PLUS | MINUS) product -> arithmetic
    ?product: unary | product (TIMES | DIVIDED | MOD) unary -> arithmetic
    ?unary: primary | MINUS primary -> negation | "NOT" primary -> inversion
    ?primary: literal | variable | "(" expression ")"
        | NAME "(" expression ("," expression)* ")" -> call
    variable: NAME ["[" expression "]"]
    literal: REAL | INTEGER | TRUE | FALSE

    VAR_INPUT: "VAR_INPUT"
    VAR_OUTPUT: "VAR_OUTPUT"
    VAR: "VAR"
    CONSTANT: "CONSTANT"
    TRUE: "TRUE"
    FALSE: "FALSE"
    OR: "OR"
    AND: "AND"
    MOD: "MOD"
    PLUS: "+"
    MINUS: "-"
    TIMES: "*"
    DIVIDED: "/"
    EQUALITY.1: "<>" | "="
    ORDERING: "<=" | ">=" | "<" | ">"
    NAME: /[A-Za-z](_?[A-Za-z0-9])*/
    REAL.1: /(LREAL#)?\d+\.\d+([eE][-+]?\d+)?/
    INTEGER: /\d+/
    %ignore /\s+/
    %ignore /\(\*(.|\n)*?\*\)/
    """,
    start="block",
    parser="lalr",
)

# Names that matiec, CODESYS or TIA Portal keeps for itself, and that a block might well choose.
_RESERVED = """ABS ADD AT BEGIN BLOCK_DB BY CONST COUNTER DATE DIV DT EN ENO EXIT EXP FIND FROM
INSERT LD LEFT LEN LIMIT LN LOG MAX MID MIN MOVE MUL MUX OF OK ON POINTER R RET RETAIN RIGHT S SEL
SQRT ST STEP SUB TASK TIME TIMER TO TOD TYPE WITH WORD"""
_INTEGERS = {"DINT": range(-(2**31), 2**31), "UDINT": range(2**32)}
_ZERO = {"LREAL": 0.0, "DINT": 0, "UDINT": 0, "BOOL": False}
# The arguments' types. Each gives an LREAL.
_SIGNATURES = {
    "ABS": ["LREAL"],
    "EXP": ["LREAL"],
    "LIMIT": ["LREAL", "LREAL", "LREAL"],
    "DINT_TO_LREAL": ["DINT"],
    "UDINT_TO_LREAL": ["UDINT"],
}
FUNCTIONS = {
    "ABS": abs,
    "EXP": math.exp,
    "LIMIT": lambda lower, value, upper: min(value, upper) if value > lower else lower,
    "DINT_TO_LREAL": float,
    "UDINT_TO_LREAL": float,
}


class Refused(Exception):
    """A real compiler would not take this, or would run it wrongly."""


class Block:
    """An array is a dictionary by index, so that going beyond its bounds fails.

    Dividing by zero fails too, since it stops a PLC.
    """

    def __init__(self, source, *, strict=True, functions=FUNCTIONS):
        compiler = _Compiler(strict)
        try:
            lines = compiler.transform(_PARSER.parse(source))
        except VisitError as error:
            raise error.orig_exc from None
        except LarkError as error:
            raise Refused(str(error)) from None
        self._code = compile("\n".join(lines), "the function block", "exec")
        self._functions, self._declared = functions, compiler.declared
        self.variables = SimpleNamespace(**compiler.initial_values)

    def __call__(self, **inputs):
        """One cycle. An input that is not given keeps its value."""
        for name, value in inputs.items():
            declared = self._declared[name]
            assert declared.section == "VAR_INPUT", f"{name} is no input"
            convert = type(_ZERO[declared.kind])
            if declared.bounds:
                value = dict(zip(declared.bounds, map(convert, value), strict=True))
            setattr(self.variables, name, value if declared.bounds else convert(value))
        exec(self._code, dict(self._functions), vars(self.variables))
        for name, declared in self._declared.items():
            if declared.bounds:
                assert len(getattr(self.variables, name)) == len(declared.bounds), name
        return self.variables


class _Declared(NamedTuple):
    kind: str
    bounds: range | None
    section: str


class _Expression(NamedTuple):
    code: str
    kind: str
    """A type's name; "ARRAY"; or "INTEGER" for a literal, which takes the type that is wanted."""
    variable: str | None = None


def _require(condition, fault):
    if not condition:
        raise Refused(fault)


def _has_type(value, kind):
    if value.kind == "INTEGER":
        return kind == "INTEGER" or eval(value.code) in _INTEGERS.get(kind, ())
    return value.kind == kind


def _common_type(left, right):
    """Nothing is converted unasked."""
    kind = right.kind if left.kind == "INTEGER" else left.kind
    agree = kind != "ARRAY" and _has_type(left, kind) and _has_type(right, kind)
    _require(agree, f"{left.kind} meets {right.kind}")
    return kind


def _indented(head, lines):
    return [head, *(f" {line}" for line in lines)]


@v_args(inline=True)
class _Compiler(Transformer):
    """A method for each rule. Expressions give an `_Expression`, and statements lines of Python."""

    def __init__(self, strict):
        super().__init__()
        self.declared, self.initial_values, self._strict = {}, {}, strict

    def _unless_lax(self, condition, fault):
        _require(condition or not self._strict, fault)

    def block(self, name, *parts):
        return parts[-1]

    def section(self, section, constant, *declarations):
        for names, bounds, kind, start in declarations:
            self._unless_lax(not (constant and bounds), "TIA Portal has no constant arrays")
            for name in map(str, names):
                self._unless_lax(name.upper() not in _RESERVED.split(), f"{name} is reserved")
                _require(name.upper() not in map(str.upper, self.declared), f"{name} stands twice")
                self.declared[name] = _Declared(kind, bounds, str(constant or section))
                self.initial_values[name] = (
                    dict(zip(bounds, start, strict=True)) if bounds else start[0]
                )

    def declaration(self, names, bounds, kind, given):
        _require(kind in _ZERO, f"{kind} is not a type in use")
        count = len(bounds) if bounds else 1
        if given is None:
            return names, bounds, str(kind), [_ZERO[kind]] * count
        values = given if isinstance(given, list) else [given]
        _require(len(values) == count, f"{names[0]} needs {count} initial values")
        _require(all(_has_type(value, kind) for value in values), f"{names[0]} is not {kind}")
        return names, bounds, str(kind), [eval(value.code) for value in values]

    def names(self, *names):
        return names

    def bounds(self, first, last):
        return range(int(first), int(last) + 1)

    def initials(self, *values):
        return list(values)

    def initial(self, minus, value):
        return value._replace(code=f"-{value.code}") if minus else value

    def statements(self, *statements):
        return [line for statement in statements for line in statement]

    def assignment(self, target, value):
        _require(self.declared[target.variable].section != "CONSTANT", "a constant is assigned")
        _require(_has_type(value, target.kind), f"{value.kind} is assigned to {target.kind}")
        if target.kind == "ARRAY":
            self._unless_lax(False, "to matiec, two arrays that are declared alike differ in type")
            return [f"{target.code} = dict({value.code})"]
        return [f"{target.code} = {value.code}"]

    def branch(self, condition, body):
        _require(condition.kind == "BOOL", f"a condition is {condition.kind}")
        return condition.code, body

    def choice(self, *parts):
        *branches, otherwise = parts
        lines = []
        for condition, body in branches:
            lines += _indented(f"{'elif' if lines else 'if'} {condition}:", body)
        return lines + _indented("else:", otherwise or ["pass"])

    def while_loop(self, condition, body):
        condition, body = self.branch(condition, body)
        return _indented(f"while {condition}:", body)

    def for_loop(self, counter, first, last, step, body):
        self._unless_lax(False, "matiec does not run a FOR loop of one pass")
        by = step.code if step else "1"
        return _indented(
            f"for {counter.code} in range({first.code}, {last.code} + {by}, {by}):", body
        )

    def logic(self, left, operator, right):
        _require(left.kind == right.kind == "BOOL", f"{operator} needs BOOL")
        # Both sides are worked out: the left one does not guard the right.
        return _Expression(
            f"({left.code} {'&' if operator == 'AND' else '|'} {right.code})", "BOOL"
        )

    def comparison(self, left, operator, right):
        _common_type(left, right)
        python = {"=": "==", "<>": "!="}.get(operator, operator)
        return _Expression(f"({left.code} {python} {right.code})", "BOOL")

    def arithmetic(self, left, operator, right):
        kind = _common_type(left, right)
        _require(kind != "BOOL", f"{operator} needs numbers")
        if operator == "MOD":
            _require(kind != "LREAL", "MOD needs integers")
            code = f"({left.code} - {right.code} * int({left.code} / {right.code}))"
        elif operator == "/" and kind != "LREAL":
            code = f"int({left.code} / {right.code})"
        else:
            code = f"({left.code} {operator} {right.code})"
        return _Expression(f"({code} % 2**32)" if kind == "UDINT" else code, kind)

    def negation(self, minus, value):
        _require(value.kind in ("LREAL", "DINT", "INTEGER"), f"{value.kind} has no sign")
        return _Expression(f"(-{value.code})", value.kind)

    def inversion(self, value):
        _require(value.kind == "BOOL", "NOT needs BOOL")
        return _Expression(f"(not {value.code})", "BOOL")

    def call(self, name, *arguments):
        self._unless_lax(name != "LIMIT", "TIA Portal wants LIMIT's arguments named")
        kinds = _SIGNATURES.get(name, [])
        fits = len(kinds) == len(arguments) and all(map(_has_type, arguments, kinds))
        _require(fits, f"{name} does not take these arguments")
        return _Expression(f"{name}({', '.join(value.code for value in arguments)})", "LREAL")

    def variable(self, name, index):
        name = str(name)
        _require(name in self.declared, f"{name} is not declared")
        declared = self.declared[name]
        if index is None:
            return _Expression(name, "ARRAY" if declared.bounds else declared.kind, name)
        _require(declared.bounds, f"{name} is no array")
        if index.kind == "INTEGER":
            _require(eval(index.code) in declared.bounds, f"{name} has no entry {index.code}")
        else:
            _require(index.kind in _INTEGERS, f"an index is {index.kind}")
        return _Expression(f"{name}[{index.code}]", declared.kind, name)

    def literal(self, token):
        if token.type == "INTEGER":
            return _Expression(str(int(token)), "INTEGER")
        if token.type != "REAL":
            return _Expression(token.title(), "BOOL")
        code = token.removeprefix("LREAL#")
        size = Decimal(code)
        self._unless_lax(size == 0 or 1e-45 < size < 3.4e38, f"{code} is beyond a REAL")
        return _Expression(code, "LREAL")
