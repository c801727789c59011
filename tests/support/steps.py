"""The flow's own order of steps, with each task as the plain function that it wraps, so that no server is needed."""

from unittest import mock

from prefect import Task

from erse_flows.monthly import carry_out


def carry_out_plainly(run):
    with mock.patch.object(Task, "__call__", lambda task, *arguments: task.fn(*arguments)):
        carry_out(run)
