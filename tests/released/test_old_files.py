"""A file that a release read rightly is read the same way now, and no file of the corpus is misread."""

import json
from pathlib import Path

import pytest
from file_corpus import corpus, reading, summary

from erse_engine import read_returns
from erse_engine.sources.reader.holdings.holdings_reader import read_holdings

CORPUS = corpus()
RECORDS = [json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("readings_*.json"))]
# The two releases took different columns, so either would change someone's orders into another currency.
NOW_REFUSED = {
    "holdings under Market Value=value,Market Value (USD)=converted",
    "holdings under Market Value (HKD)=value,Market Value (USD)=converted",
}


def test_each_release_has_read_the_whole_corpus():
    assert [list(record) for record in RECORDS] == [list(CORPUS)] * 2


@pytest.mark.parametrize("name", CORPUS)
def test_a_file_is_read_as_it_truly_is(tmp_path, name):
    case = CORPUS[name]
    found = reading(case, tmp_path / "file.csv", read_returns, read_holdings)
    was_right = any(record[name] == "right" for record in RECORDS) and name not in NOW_REFUSED
    if found is not None or was_right or (case.truth and not case.may_stop):
        assert found == (case.truth and summary(case.truth, case.holdings_kind))
