import shutil

import pytest

from support.project import Project
from support.synthetic import frame


@pytest.fixture(scope="session")
def _ran_once(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("ran-once"))
    project.configure(top='estimators = ["erse"]')
    project.release(frame(30))
    project.command("run", "--through", "2002-04")
    return project


@pytest.fixture
def ran_once(_ran_once, project):
    """A project with one run on its own Prefect server. The next run adds the months through 2002-06."""
    shutil.copytree(_ran_once.folder, project.folder, dirs_exist_ok=True)
    return project
