"""Tables that are given in Python, with dates as text or numbers as objects."""

from decimal import Decimal

import numpy as np
import pytest

from erse_engine import estimate
from erse_engine.errors import DataError
from support.vendor_files import RETURNS


@pytest.mark.parametrize("style", ["%Y-%m-%d", "%Y-%m", "%Y%m", "%b %Y", "%d/%m/%Y", "%m/%d/%Y"])
def test_in_python_dates_as_text_must_be_in_order(style):
    table = RETURNS.set_axis(RETURNS.index.strftime(style))
    assert estimate(table).weights.equals(estimate(RETURNS).weights)
    with pytest.raises(DataError, match="oldest first"):
        estimate(table[::-1])


def test_in_python_numbers_may_be_held_as_objects():
    objects = RETURNS.map(lambda value: Decimal(str(value)))
    np.testing.assert_allclose(estimate(objects).weights, estimate(RETURNS).weights)
    objects.iloc[3, 0] = None
    with pytest.warns(UserWarning, match="Gaps"):
        estimate(objects)
    with pytest.raises(DataError, match="not numbers"):
        estimate(RETURNS.assign(day=RETURNS.index.date))
