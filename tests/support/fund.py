"""A live mandate on made-up returns, and what its user does each month."""

import json

import pandas as pd

from erse_engine.months import parse_month
from erse_engine.pipeline.run import Restatement
from support.project import Project
from support.synthetic import frame

RETURNS = frame(34)
FAR = pd.Series({"A0": 0.5, "A1": 0.3, "A2": 0.2}).reindex(RETURNS.columns, fill_value=0.0)
LIMITS = "long_only = true\nmax_turnover = 0.05\ncost_bps = 10"


class Fund(Project):
    """The mandate `core`, which holds what is in held.csv. The `returns` may be changed before their month."""

    def __init__(self, folder):
        super().__init__(folder)
        self.returns = RETURNS.copy()
        self.set_up()

    def set_up(self, limits=LIMITS, holdings='holdings = "held.csv"', top="", name="core"):
        self.name = name
        self.configure(
            f'[mandates.{name}]\nuniverse = "u"\n{holdings}\n{limits}', top=f'estimators = ["erse"]\n{top}'
        )

    def hold(self, positions, heading="amount", name="held.csv", cash=None):
        if cash is not None:
            positions = pd.concat([positions, pd.Series({"Cash": cash})])
        positions.rename(heading).to_csv(self.folder / name, index_label="asset")

    def reach(self, month, **request):
        """The library publishes the months up to this one, and a run follows."""
        self.release(self.returns[:month])
        return self.run(**request)

    def restate(self, since=None, force=False, **request):
        restatement = Restatement(force=force, since=since and parse_month(since))
        return self.run(restatement=restatement, mandates=[self.name], **request)

    def restate_universe(self, **request):
        return self.run("u", restatement=Restatement(), **request)

    def grown(self, positions, month):
        return positions * (1 + self.returns.loc[month].iloc[0].fillna(0))

    def targets(self, month):
        rows = self.query("FROM targets WHERE as_of = ? AND mandate = ?", parse_month(month), self.name)
        return rows.set_index("asset")["weight"].reindex(RETURNS.columns, fill_value=0.0)

    def order_files(self):
        return sorted((self.home / "targets").glob("*@orders.*"))

    def orders(self):
        return json.loads((self.home / "targets" / f"{self.name}@orders.json").read_text())

    def states(self):
        return [state for (state,) in self.rows("SELECT state FROM order_sets ORDER BY rebalance_id")]

    def live_record(self):
        return self.query("FROM mandate_performance WHERE live ORDER BY as_of")

    def alert(self, rule):
        return self.value("SELECT message FROM alerts WHERE rule = ? AND resolved_as_of IS NULL", rule)
