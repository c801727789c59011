"""What can be checked of the container and the service without a Docker engine or a running systemd."""

import json
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from support.project import ERSE

ROOT = Path(__file__).parents[2]


def test_the_compose_file_follows_the_specification():
    checker = Path(sys.executable).with_name("check-jsonschema")
    checked = subprocess.run(
        [checker, "--builtin-schema", "vendor.compose-spec", ROOT / "deploy" / "compose.yaml"],
        capture_output=True,
        text=True,
    )
    assert checked.returncode == 0, checked.stdout


def test_the_dockerfile_copies_all_that_the_build_needs_and_starts_a_real_command(erse):
    dockerfile = (ROOT / "deploy" / "Dockerfile").read_text()
    copied = {
        name for line in re.findall(r"^COPY (?!--from)(.*)", dockerfile, re.M) for name in line.split()[:-1]
    }
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = {
        *project["tool"]["setuptools"]["package-dir"].values(),
        project["project"]["readme"],
        *project["project"]["license-files"],
    }
    assert needed <= copied
    assert all((ROOT / name).exists() for name in copied)
    program, *arguments = json.loads(re.findall(r"^CMD (.*)", dockerfile, re.M)[0])
    assert (program, "on a schedule" in erse(*arguments, "--help").out) == ("erse", True)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "erse.service"
    unit.write_text((ROOT / "deploy" / "erse.service").read_text().replace("/opt/erse/bin/erse", ERSE))
    checked = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (checked.returncode, "erse.service" in checked.stderr) == (0, False), checked.stderr
