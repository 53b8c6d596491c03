"""Arithmetic and conditions on columns, interpreted and never run as code.

Before Python's parser sees a text, each column becomes a placeholder, and each quoted word becomes
hexadecimal, so that neither can be mistaken for syntax. A condition is 1 where it holds, else 0.
"""

import ast
import keyword
import re
from collections.abc import Callable, Sequence
from functools import reduce

from muq.exceptions import MuqError, require_choice
from muq.inference.model.sources import FUNCTIONS, Expression, Label, Operand
from muq.inference.numerics.arrays import Array
from muq.reading.columns import Column, number_label

_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow"}
_WORD = re.compile(r"""`([^`]*)`|(?<![\w.])([^\W\d][\w.]*)(\s*\()?|"([^"]*)"|'([^']*)'""")
# With their sizes.
BASES = {"poly": range(1, 7), "ns": range(2, 21), "bs": range(3, 21), "s": range(2, 21)}
_CONNECTIVES = ("and", "or", "not", "in")
_R_CONNECTIVES = {r"&&?": " and ", r"\|\|?": " or ", r"!(?!=)": " not "}
# A column %in% a vector. A power or a negated column is left alone, since R takes that as a whole.
_MEMBERSHIP = re.compile(
    r"(?P<tighter>(?:\*\*|(?:^|[-+*/(,<>=&|!])\s*-)\s*)?"
    r"(?P<column>_v\d+)\s*%in%\s*(?:c\((?P<values>[^()]+)\)|(?P<word>'\w*'))"
)


def written(column: str) -> str:
    """A column's name as a formula takes it."""
    return column if column.isidentifier() and not keyword.iskeyword(column) else f"`{column}`"


def constant(column: Column, level: str) -> str:
    """A column's level as an expression takes it."""
    return level if column.labels is None else f'"{level}"' if "'" in level else f"'{level}'"


def among(column: Column, chosen: Sequence[bool] | Array) -> str:
    """The shortest condition that a column has one of the chosen levels."""
    own = sum(chosen) == 1 or 2 * sum(chosen) <= len(chosen)
    listed = [
        constant(column, level)
        for level, flag in zip(column.levels, chosen, strict=True)
        if flag == own
    ]
    if len(listed) == 1:
        return f"{written(column.name)} {'==' if own else '!='} {listed[0]}"
    return f"{written(column.name)} {'in' if own else 'not in'} ({', '.join(listed)})"


def _with_python_conditions(code: str) -> str:
    """Return the code with R's &, |, ! and %in% in Python's words.

    `not`, `and` and `or` bind in R's order, and more loosely than a comparison. Python's own & and
    | bind more tightly, so that a > 0 & b > 0 would mean a > (0 & b) > 0.
    """

    def membership(match: re.Match[str]) -> str:
        if match["tighter"]:
            return match[0]
        return f"({match['column']} in [{match['values'] or match['word']}])"

    code = _MEMBERSHIP.sub(membership, code)
    if re.search(r"%in%\s*(c\(|['\d])", code):
        raise MuqError("%in% takes a column and a list of values, as in g %in% c('a', 'b').")
    for sign, word in _R_CONNECTIVES.items():
        code = re.sub(sign, word, code)
    return re.sub(r"\{\s+", "{", code)


def with_placeholders(text: str, columns: Sequence[str]) -> str:
    """Return the text in Python's syntax, with _v0, _v1, … for the columns."""

    def placeholder(word: re.Match[str]) -> str:
        if word[0][0] in "'\"":
            return f"'{word[0][1:-1].encode().hex()}'"
        name = word[2] or word[1]
        is_call = bool(word[3])
        follows_percent = text[: word.start()].rstrip().endswith("%")
        if word[2] in _CONNECTIVES and (is_call or follows_percent or name not in columns):
            return word[0]
        if word[2] == "df" and re.match(r"\s*=\s*\d", text[word.end() :]):
            return name
        if is_call and name == "c" and follows_percent:
            return "c("
        if is_call:
            function = name.removeprefix("np.")
            known = ["I", *FUNCTIONS, "ifelse", "C", "factor", *BASES]
            require_choice("function in the formula", function, known)
            return function + "("
        try:
            require_choice("column in the formula", name, columns)
        except MuqError as error:
            advice = "Put a name with spaces or signs in `backticks`, and a level in 'quotes'."
            raise MuqError(f"{error} {advice}", unknown=name) from None
        return f"_v{list(columns).index(name)}"

    return _with_python_conditions(_WORD.sub(placeholder, text).replace("^", "**"))


def in_words(code: str, columns: Sequence[str], spelt: Callable[[str], str] = str) -> str:
    """The reverse, for labels and messages."""

    def word(found: re.Match[str]) -> str:
        return (
            spelt(columns[int(found[1])])
            if found[1]
            else repr(bytes.fromhex(found[2]).decode(errors="replace"))
        )

    return re.sub(r"\b_v(\d+)|'((?:[0-9a-f]{2})+)'", word, code)


def apply(operation: str, *arguments: Operand) -> Expression:
    return Expression(operation, arguments)


def negated(condition: Operand) -> Expression:
    return apply("equals", condition, 0.0)


def _equals(left: Operand, right: Operand) -> Operand:
    """A column that is set against a word or a number is taken by its levels."""
    for column, value in ((left, right), (right, left)):
        if isinstance(column, str) and isinstance(value, Label | float):
            text = value.text if isinstance(value, Label) else number_label(value)
            return apply("equals", column, Label(column, text))
    return negated(apply("sub", left, right))


def _comparison(
    left: ast.expr, sign: ast.cmpop, right: ast.expr, columns: Sequence[str]
) -> Operand:
    a = operand(left, columns)
    if isinstance(sign, ast.In | ast.NotIn):
        listed = right.elts if isinstance(right, ast.Tuple | ast.List) and right.elts else [right]
        each = [_equals(a, operand(one, columns)) for one in listed]
        none = negated(reduce(lambda u, v: apply("add", u, v), each))
        return none if isinstance(sign, ast.NotIn) else negated(none)
    b = operand(right, columns)
    if isinstance(sign, ast.Eq | ast.NotEq):
        found = _equals(a, b)
    else:
        found = apply(
            "positive", apply("sub", *((a, b) if isinstance(sign, ast.Gt | ast.LtE) else (b, a)))
        )
    return found if isinstance(sign, ast.Eq | ast.Gt | ast.Lt) else negated(found)


def _all(conditions: list[Operand]) -> Operand:
    return reduce(lambda u, v: apply("mul", u, v), conditions)


def operand(node: ast.expr, columns: Sequence[str]) -> Operand:
    match node:
        case ast.Name(id=name) if name[2:].isdigit():
            return columns[int(name[2:])]
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Constant(value=str() as text):
            return Label("", bytes.fromhex(text).decode())
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return apply(_OPERATORS[type(op)], operand(left, columns), operand(right, columns))
        case ast.UnaryOp(ast.USub(), inner):
            value = operand(inner, columns)
            return -value if isinstance(value, float) else apply("neg", value)
        case ast.UnaryOp(ast.UAdd(), inner) | ast.Call(ast.Name(id="I"), [inner], []):
            return operand(inner, columns)
        case ast.Call(ast.Name(id=name), [inner], []) if name in FUNCTIONS:
            return apply(name, operand(inner, columns))
        case ast.Compare(first, signs, others):
            steps = zip([first, *others], signs, others, strict=False)
            return _all([_comparison(*step, columns) for step in steps])
        case ast.UnaryOp(ast.Not(), inner):
            return negated(operand(inner, columns))
        case ast.BoolOp(ast.And(), parts):
            return negated(negated(_all([operand(part, columns) for part in parts])))
        case ast.BoolOp(ast.Or(), parts):
            return negated(_all([negated(operand(part, columns)) for part in parts]))
        case ast.Call(ast.Name(id="ifelse"), [test, yes, no], []):
            fails = negated(operand(test, columns))
            sides = (negated(fails), operand(yes, columns)), (fails, operand(no, columns))
            return apply("add", *(apply("mul", *side) for side in sides))
    raise SyntaxError(
        "only arithmetic, comparisons, C(column), poly(column, degree), ns(column, df), "
        "bs(column, df), s(column), ifelse(test, yes, no) and functions of one argument are allowed"
    )
