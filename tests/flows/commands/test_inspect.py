"""`erse inspect` shows how a file is understood."""

import typer
from typer.testing import CliRunner

from erse_engine.config.read_options import ReadOptions
from erse_flows.commands.running.erse_inspect import inspect

app = typer.Typer()
app.command()(inspect)


def test_inspect_shows_span_assets_gaps_and_values(tmp_path):
    path = tmp_path / "r.csv"
    path.write_text("date,[bold]A,B\n01/01/2024,1,2\n01/02/2024,-2,\n01/03/2024,4,-3\n")
    result = CliRunner().invoke(app, [str(path), "--date-order", "day-first", "--units", "percent"])
    assert result.exit_code == 0
    for text in ("3, 2024-01 to 2024-03", "2: [bold]A, B", "B (1)", "10.4% ([bold]A)", "-2.00%", "as given"):
        assert text in result.stdout


def test_every_read_option_is_a_flag():
    flags = {flag for parameter in typer.main.get_command(app).params for flag in parameter.opts}
    assert {f"--{name.replace('_', '-')}" for name in ReadOptions.model_fields} <= flags
