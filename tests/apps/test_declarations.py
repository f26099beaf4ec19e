"""One declaration serves `make`, `solve` and `sdpcli.problems`."""

import inspect

import numpy as np
import pytest

import sdpcli
from sdpcli import problems


@pytest.mark.parametrize("kind", problems.KINDS.values(), ids=problems.KINDS)
def test_every_keyword_is_an_option(kind):
    function = getattr(problems, kind.name.replace("-", "_"))
    keywords = {
        name
        for name, each in inspect.signature(function).parameters.items()
        if each.kind == each.KEYWORD_ONLY
    }
    assert keywords <= {option.name for option in kind.options} and function.__doc__


@pytest.mark.parametrize(
    ("function", "keywords", "message"),
    [
        (problems.robust_mean, {"outliers": 0.5}, "a share between 0 and 0.5"),
        (problems.robust_mean, {"outliers": None}, "a share between 0 and 0.5"),
        (problems.connectivity, {"add": 1.5}, "add is 1.5; give a positive whole number"),
        (problems.connectivity, {"budget": np.inf}, "budget is inf; give a positive number"),
        (problems.precondition, {"scale": "all"}, "give one of both, rows, columns"),
    ],
)
def test_python_checks_what_is_declared(function, keywords, message):
    with pytest.raises(sdpcli.InputError, match=message):
        function(np.eye(3), **keywords)
