"""Returns for a user's database, and ways to query it."""

import pytest
from pydantic import SecretStr

from erse_engine.errors import ErseError
from erse_engine.sources.databases.database_query import Query
from support.synthetic import frame

RETURNS = frame(30)
LONG = RETURNS.rename_axis(columns="ticker").stack().rename("ret").reset_index()
QUERY = "SELECT month, ticker, ret FROM returns WHERE ticker LIKE 'A%' AND ticker <> ':ab' -- all of them"


def insert(rows):
    values = (f"('{month:%Y-%m-%d}', '{ticker}', {ret!r})" for month, ticker, ret in rows.to_numpy())
    return f"INSERT INTO returns VALUES {', '.join(values)}"


def result_of(url, sql, timeout=60):
    return Query(SecretStr(url), sql, timeout).as_csv().decode()


def failure_of(url, sql, timeout=60):
    with pytest.raises(ErseError) as failure:
        result_of(url, sql, timeout)
    return str(failure.value)


def configure(project, lines):
    (project.folder / "erse.toml").write_text(
        f'window = 24\nestimators = ["erse"]\n[alerts]\nstale_months = 1000\n[universes.u]\n{lines}\n'
    )


def on_database(project, url, query=QUERY, more=""):
    configure(project, f'database = "{url}"\nquery = """{query}"""\n{more}')


def stored_returns(project):
    return project.query("FROM returns").pivot(index="month", columns="asset", values="ret")


def assert_no_secret(project, *texts):
    written = b"".join(path.read_bytes() for path in project.home.rglob("*") if path.is_file())
    everything = written + "".join([*texts, str(project.rows("FROM runs"))]).encode()
    assert b"pass-word" not in everything
