"""Which of a study's folders a run keeps, and which of them it shows as the best."""

from collections.abc import Sequence

from distevo import tuning
from distevo.engine.tally import Tally
from distevo.journal.files import KeptFiles
from distevo.problem.evaluation import Files
from distevo.problem.record import Record
from distevo.problem.trial import Trial
from distevo.report.recommendation import estimates
from distevo.report.summary import Summary


def keep_folders(kept: KeptFiles, record: Record, tally: Tally, sent: Sequence[tuple[Trial, Files]]) -> None:
    """Store what these trials have sent home, once the tally has them. Until the end, best/ goes by measured values."""
    archives = {trial.number: archive for trial, files in sent if (archive := files.if_best or files.always)}
    filed = [trial.number for trial, files in sent if files.always]
    members = tally.front.members if tally.front else []
    best = tally.front.balanced if tally.front else tally.best
    if record.noisy or record.roughness or record.shortlist:
        fresh = [trial for trial, _ in sent if trial.value is not None]
        fresh += [best] if best and kept.has_folder(best.number) else []
        listed = {*fresh, *(record.trials[number] for number in record.shortlist)}
        spare = [
            trial for trial in listed if not (trial is best or trial.number in filed or kept.is_filed(trial.number))
        ]
        record.shortlist = sorted(trial.number for trial in listed - _least_promising(spare, record, best))
    kept.arrange(
        best.number if best else None, [member.number for member in members], record.shortlist, archives, filed
    )


def show_result(kept: KeptFiles, record: Record) -> None:
    """Make best/ and front/ those of the result. Trials may have won without being evaluated, so no folder is lost."""
    if kept.keeps_folders:
        summary = Summary(record)
        members = [member.number for member in summary.front.members] if summary.front else []
        best = summary.best.number if summary.best else None
        kept.arrange(best, members, record.shortlist, {}, files_the_rest=True)


def _least_promising(spare: list[Trial], record: Record, best: Trial | None) -> set[Trial]:
    """Return those to drop from a shortlist that is full. Several go at once, since ranking them may take a model."""
    if len(spare) < tuning.SHORTLIST:
        return set()
    has_noisy_limits = record.noisy and best and best.feasible and best.constraints
    places = {each.trial: place for place, each in enumerate(estimates(record) if has_noisy_limits else ())}
    spare.sort(key=lambda t: (places.get(t, len(places)), bool(t.outside), record.goal.rank(t), t.number))
    return set(spare[tuning.SHORTLIST_AFTER_PRUNING :])
