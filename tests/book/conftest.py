from unittest import mock

import pytest

from support.fund import FAR, Fund


@pytest.fixture
def new_fund(tmp_path):
    """Set up, and not yet run."""
    return Fund(tmp_path)


@pytest.fixture
def fund(new_fund):
    """Live since 2002-06, with a million far from its targets."""
    new_fund.hold(1e6 * FAR)
    new_fund.reach("2002-06")
    return new_fund


@pytest.fixture
def erse(erse):
    """Charts are slow, so the commands that change a home draw none here."""

    def run(*arguments, **options):
        with mock.patch("erse_engine.reports.pages.refresh_page"):
            return erse(*arguments, **options)

    return run
