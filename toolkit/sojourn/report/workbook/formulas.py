"""A model's expressions as a spreadsheet's formulas."""

from collections.abc import Callable

from sojourn.language.expressions import Expression
from sojourn.report.workbook.sheets import literal

# Well within Excel's 8,192, since several may go into one cell.
_MAX_LETTERS = 2000
_FORMS = {
    **{sign: f"({{}}{sign}{{}})" for sign in "+-*/^"},
    # As in the model, numbers that differ only by rounding are equal.
    **{sign: f"((ROUND({{}}-{{}},11){sign}0)*1)" for sign in ("<", "<=", ">", ">=")},
    "==": "((ROUND({}-{},11)=0)*1)",
    "!=": "((ROUND({}-{},11)<>0)*1)",
    # Excel has no value for 0^0.
    "to any power": "IF({1}=0,1,{0}^{1})",
    "negative": "(-{})",
    "positive": "{}",
    "not": "(({}=0)*1)",
    "and": "(AND({}<>0,{}<>0)*1)",
    "or": "(OR({}<>0,{}<>0)*1)",
    "exp": "EXP({})",
    "log": "LN({})",
    "sqrt": "SQRT({})",
    "abs": "ABS({})",
    "floor": "INT(ROUND({},11))",
    "ceil": "(-INT(-ROUND({},11)))",
    "logit": "LN({0}/(1-{0}))",
    "expit": "(1/(1+EXP(-{})))",
    "where": "IF({}<>0,{},{})",
}


class NoFormula(Exception):
    """Raised for an expression or a quantity that a spreadsheet cannot work out."""


def formula(expression: Expression, cell: Callable[[str], str]) -> str:
    """Translate an expression, given a function for the `cell` of each name.

    Every operation is bracketed, since Excel takes -2^2 to be 4.
    """
    if isinstance(expression.head, str):
        return cell(expression.head)
    if not callable(expression.head):
        return literal(expression.head)
    if (name := expression.operation) not in (*_FORMS, "min", "max"):
        raise NoFormula
    arguments = [formula(argument, cell) for argument in expression.arguments]
    if name == "^" and not isinstance(expression.arguments[1].head, float):
        name = "to any power"
    if name in _FORMS:
        text = _FORMS[name].format(*arguments)
    else:
        text = f"{name.upper()}({','.join(arguments)})"
    if len(text) > _MAX_LETTERS:
        raise NoFormula
    return text
