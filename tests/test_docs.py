"""The manual's examples run, and its lists are complete."""

import re
from pathlib import Path

import numpy as np
import pytest

import erse_engine
from erse_engine.config.read_options import ReadOptions
from erse_engine.config.settings import MandateSettings, Settings, Thresholds
from erse_engine.estimators.registry import ESTIMATORS
from erse_engine.monitoring.universe_rules import RULE_NAMES
from erse_engine.pipeline.run import Restatement
from erse_engine.studies.study_list import STUDIES
from erse_flows.cli import app
from support.synthetic import frame

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / name).read_text("utf-8")


def examples(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.S)


def test_every_query_gives_rows_and_the_schema_is_the_real_one(project):
    returns = frame(60, 8, start="2005-01").rename(columns={"A0": "Oil", "A1": "Util"})
    returns.iloc[20:45, 2] *= -1
    returns.iloc[:15, 3] = np.nan
    (mandate,) = examples("docs/rebalancing.md", "toml")
    project.configure(mandate, top='estimators = ["erse", "qis"]')
    for release in (returns[:50], returns + 1e-4):
        project.release(release, "30_Industry_Portfolios")
        Path(project.folder, "holdings.csv").write_text(f"asset,amount\nOil,{len(release)}\nUtil,50\n")
        project.run("30IN")
    project.run("30IN", restatement=Restatement())

    queries = examples("docs/sql.md", "sql")
    assert len(queries) >= 12
    for query in queries + examples("README.md", "sql"):
        assert project.query(query).notna().all(axis=1).any(), query

    (own,) = (query for query in queries if "mine" in query)
    right = erse_engine.risk(returns[:"2008-09"], {"Oil": 0.6, "Util": 0.4}).volatility
    assert project.query(own)["volatility"][0] == pytest.approx(np.sqrt(12) * right)

    listed = dict(re.findall(r"^\| `(\w+)` \|.*\| (.*) \|$", page("docs/sql.md"), re.M))
    views = [
        name for (name,) in project.rows("SHOW TABLES") if not name.endswith(("_history", "alembic_version"))
    ]
    assert listed == {view: ", ".join(project.query(f"FROM {view} LIMIT 0")) for view in views}


@pytest.mark.parametrize("name", ["docs/python.md", "README.md"])
def test_the_python_examples_run(name):
    frame(130).to_csv("returns.csv")
    variables = {}
    for code in examples(name, "python"):
        exec(code, variables)
    assert variables["fit"].weights.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("reference", Settings.model_fields),
        ("reference", [f"erse {command.callback.__name__}" for command in app.registered_commands]),
        ("rebalancing", MandateSettings.model_fields),
        ("operations", [*Thresholds.model_fields, *RULE_NAMES]),
        ("files", ["--" + name.replace("_", "-") for name in ReadOptions.model_fields]),
        ("erse", ESTIMATORS),
        ("studies", STUDIES),
        ("python", [*erse_engine.__all__, "ERSE", "CovarianceEstimator"]),
    ],
)
def test_the_public_surface_is_listed(name, words):
    assert [word for word in words if not re.search(rf"`{word}\b", page(f"docs/{name}.md"))] == []


@pytest.mark.parametrize(
    "path", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda path: path.name
)
def test_links_lead_somewhere(path):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text("utf-8")):
        target = path.parent / file if file else path
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
