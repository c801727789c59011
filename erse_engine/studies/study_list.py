"""Every study, by name."""

from collections.abc import Callable

from erse_engine.studies import description, paper, performance, sensitivity
from erse_engine.studies.lab import Lab
from erse_engine.studies.results import Result

STUDIES: dict[str, Callable[[Lab], list[Result]]] = {
    "data": lambda lab: [description.data(lab)],
    "variance": lambda lab: [performance.variance(lab)],
    "sharpe": lambda lab: [performance.sharpe(lab)],
    "stability": lambda lab: [performance.stability(lab)],
    "delta": lambda lab: [sensitivity.delta(lab)],
    "subperiods": lambda lab: [performance.subperiods(lab)],
    "windows": lambda lab: [sensitivity.windows(lab)],
    "subsets": lambda lab: [sensitivity.subsets(lab)],
    "paper": paper.paper,
}
