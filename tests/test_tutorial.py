"""The tutorial's files are saved and its commands run, and they print what it shows."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from support.project import ERSE
from support.servers import webhook

PAGE = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text("utf-8")
FILES = {"python": "make_prices.py", "toml": "erse.toml", "csv": "holdings.csv"}
# Dates and times, paths, ports, hashes, and the rules under headings.
VARYING = re.compile(r"\d{4}-\d\d(-\d\d)?( [\d:]{8})?|(?<= )/\S+/|(?<=1:)\d+|(\w+-)?\b[0-9a-f]{8,}\b|--+")


def plain(text):
    return [" ".join(VARYING.sub("~", line).split()) for line in text.splitlines() if line.strip()]


def assert_shows(output, shown):
    """A line of three dots stands for any lines."""
    pattern = "".join("(.*\n)*" if line == "..." else re.escape(line) + "\n" for line in plain(shown))
    assert re.fullmatch(pattern, "".join(f"{line}\n" for line in plain(output))), output


def output_of(command, folder, variables):
    """`erse serve` is stopped once its first run has ended."""
    serves = command == "erse serve"
    process = subprocess.Popen(
        "exec erse serve --port 0" if serves else command,
        shell=True,
        cwd=folder,
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    output = ""
    for line in process.stdout:
        output += line
        if serves and "through" in line:
            process.terminate()
            break
    process.communicate(timeout=60)
    assert process.returncode == 0, output
    return output


@pytest.mark.long
def test_the_tutorial_goes_as_it_says(tmp_path):
    variables = {"PATH": f"{Path(ERSE).parent}{os.pathsep}{os.environ['PATH']}", "PYTHONUNBUFFERED": "1"}
    with webhook() as hook:
        for kind, block in re.findall(r"```(\w+)\n(.*?)```", PAGE, re.S):
            if kind in FILES:
                with (tmp_path / FILES[kind]).open("a") as file:
                    file.write(block)
                continue
            for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block, re.M):
                variables |= {"ERSE_NOTIFY": hook.url} if command == "erse alerts --test" else {}
                assert_shows(output_of(command, tmp_path, variables), shown)
    assert any("material_revision" in message["message"] for message in hook.messages())
