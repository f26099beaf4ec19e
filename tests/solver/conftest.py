from functools import partial

import pytest

from sdpcli.backends import pencils
from sdpcli.backends.choice import choose
from sdpcli.engines.interior import InteriorPoint
from sdpcli.engines.multipliers import MultiplierMethod


@pytest.fixture(params=["interior point", "dense", "sketched", "sketched, iterative"])
def engine(request, monkeypatch):
    """The interior-point engine, or multipliers on one back end."""
    if request.param == InteriorPoint.name:
        return InteriorPoint
    monkeypatch.setattr(pencils, "choose", partial(choose, only=request.param))
    return MultiplierMethod
