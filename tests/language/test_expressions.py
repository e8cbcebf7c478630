import contextlib
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sojourn import InputError
from sojourn.language.expressions import parse_expression

NAMES = {"x": 2.0, "lambda": 3.0, "p.death": 0.5, "e": 7.0, "_0": 11.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3 / 4", 2.5),
        ("-x^2 + 2 ** 3", 4),
        ("2 * 3^2", 18),
        ("1e-2 * e + .5 + 007", 7.57),
        ("lambda * p.death + _0", 12.5),
        ("where(1 < x <= 2 and not x == 3, max(1, 5, x), 0)", 5),
        ("(x > 1) + (x > 0)", 2),
        ("log(exp(2)) + expit(logit(0.25)) + floor(2.7) + sqrt(abs(-4))", 6.25),
        ("9 ^ 9 ^ 9 ^ 9", math.inf),
    ],
)
def test_values(text, value):
    assert parse_expression(text).evaluate(NAMES.__getitem__) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()", "x.real()", "[1][0]", "(1).real", "x if x else 1", "1,500",
        "3.5%", "$100", "1 000", "exp(1, 2)", "exp(x=1)", "exp(*x)", "()", "", "1 // 2", "1 # 2",
        "(" * 400 + "1" + ")" * 400, "-" * 4000 + "1", "1" + "+1" * 3000,
    ],
    ids=lambda text: text[:20],
)  # fmt: skip
def test_anything_else_is_refused(text):
    with pytest.raises(InputError):
        parse_expression(text)


@settings(max_examples=400)
@given(st.lists(st.sampled_from([*"x1.e+-*/^<=(), _", "min", " and ", "not "]), max_size=12))
def test_any_text_is_a_number_or_an_input_error(tokens):
    with contextlib.suppress(InputError):
        assert isinstance(parse_expression("".join(tokens)).evaluate(lambda name: 2.0), float)
