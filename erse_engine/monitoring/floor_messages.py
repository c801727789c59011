"""The sentences with which alerts and warnings explain ERSE's floor."""

from erse_engine.estimators.erse import WEAK_FLOOR

# Below each floor, how the variance of ERSE's weights compared with that of `linm`. docs/erse.md has the evidence.
_PAST_HARM = (
    (0.01, "over four times"),
    (0.03, "nearly twice"),
    (0.06, "1.6 times"),
    (WEAK_FLOOR, "1.3 times"),
)


def weak_shrinkage_in_words(floor: float) -> str:
    harm = next((words for bound, words in _PAST_HARM if floor < bound), "1.1 times")
    return (
        f"ERSE's floor is {floor:.3f}: it has left a tiny eigenvalue unshrunk, on which its weights will take "
        f"leverage. In past months with such a floor they had {harm} the variance of plain shrinkage. Use "
        "erse-adaptive or linm, or a longer window."
    )


def harm_in_words(floor: float, threshold: float) -> str:
    if floor < threshold:
        return f"ERSE's floor of {floor:.3f} shows harm, so do not rely on it; see weak_shrinkage."
    return f"ERSE's floor of {floor:.2f} shows no harm, so this alone is no reason to change the estimator."
