"""Which failed trials a resumed run sends again."""

import logging
from collections.abc import Iterable, Sequence

from distevo.known.intake import Intake
from distevo.problem.evaluation import Evaluation
from distevo.problem.space import Space
from distevo.problem.trial import ENDED, State, Trial, cause, is_mishap, named_outputs, vector_of
from distevo.support.arrays import Array
from distevo.support.text import counted, point_text, printable, shortened

log = logging.getLogger("distevo")

STARTS_NAMED = 5


def chosen(
    intake: Intake, trials: Sequence[Trial], starts: Sequence[Array], space: Space, retry_failed: bool
) -> set[Trial]:
    """Without `retry_failed` none, with a word on the starting points that are passed over for that."""

    def is_unanswered(trial: Trial) -> bool:
        others = intake.trials_at(vector_of(trial))
        return not trial.outside and all(other.state is not State.DONE for other in others)

    if retry_failed:
        failed = {trial for trial in trials if is_mishap(trial) and is_unanswered(trial)}
        if failed:
            log.warning("distevo: sending %s again.", counted(len(failed), "failed trial"))
        return failed
    at_starts = (trial for start in starts for trial in intake.trials_at(space.rounded(start))[:1])
    for trial in [trial for trial in at_starts if is_mishap(trial) and is_unanswered(trial)][:STARTS_NAMED]:
        log.warning(
            "distevo: x0 %s has already failed as trial %d (%s), and is not evaluated again without "
            "retry_failed=True or --retry-failed.",
            point_text(trial.x), trial.number, shortened(printable(cause(trial)), 150),
        )  # fmt: skip
    return set()


def with_earlier_outputs(trial: Trial, evaluation: Evaluation) -> Evaluation:
    """Outputs that only the present goal fails may serve another. They stay until new ones replace them."""
    if evaluation.state is State.DONE or evaluation.outputs is not None or named_outputs(trial) is None:
        return evaluation
    return evaluation._replace(outputs=named_outputs(trial), constraints=trial.constraints, info=trial.info or None)


def report_unsent(unsent: Iterable[Trial]) -> None:
    if count := sum(trial.state in ENDED for trial in unsent):
        log.warning("distevo: the run stopped before %s could be sent again.", counted(count, "failed trial"))
