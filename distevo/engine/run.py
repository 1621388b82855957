"""A run joins a history to a search: it says which trial is next, and tells the search each stored result."""

import math
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce

from distevo.algorithms.search import Outlook
from distevo.algorithms.settings import Design
from distevo.engine import retrying
from distevo.engine.history import History
from distevo.engine.plan import Plan
from distevo.engine.proposers import Key, Proposer, SearchProposer, SweepProposer
from distevo.engine.pruning import PruningProposer
from distevo.engine.stopping import Tally
from distevo.known.importer import Importer, KnownResults
from distevo.problem.budget import Reason, Stop
from distevo.problem.conditions import WHOLE, Part
from distevo.problem.costs import Costs
from distevo.problem.judging import Arrival
from distevo.problem.record import Change, Kind, Record
from distevo.problem.response import ENDED, FAILURES, RUNNING, Response, State
from distevo.problem.trial import (
    Evaluation,
    Step,
    Trial,
    by_part,
    cancelled,
    circumstances,
    is_charged,
    is_disallowed,
    is_sample,
    open_parts,
    paid_evaluations,
    part_of,
    running,
    steps_of,
    unsent,
    with_evaluation,
    with_steps,
)
from distevo.results.result import Result
from distevo.support.arrays import Array


class Run:
    """A run hands out the evaluations that an earlier master left, and then those of its search.

    The search and the tally follow from the history. So whenever an event changes that, they are made again.

    An evaluation that has not ended is either `_unsent`, or handed out until it is told or put back. `_overdue` has the
    pending trials that the search did not ask for itself.
    """

    def __init__(self, plan: Plan, history: History, workers: int, scratch: Mapping[str, str]) -> None:
        self.history, self._plan = history, replace(plan, problem=history.problem)  # a noisy run stays noisy
        plan, conditions = self._plan, history.problem.conditions
        self._importer = Importer(history.problem, history.trials)
        earlier = history.record
        retried, since = retrying.round_of(earlier, self._importer, plan.retry_failed)
        is_new_round = bool(retried) and earlier.retries_since is None
        needs_whole_designs = bool(conditions) and not (plan.races or plan.samples)
        has_raced = needs_whole_designs and any(t.state is State.PRUNED and not is_sample(t) for t in history.trials)
        restarts = earlier.goal.is_sweep or is_new_round or has_raced
        retrying.report_lapsed_settings(earlier, plan.budget)
        history.begin(plan.settings(earlier.settings.seed, workers), scratch, restarts)
        history.note_retries(since)
        retrying.report_skipped_starts(earlier, self._importer, retried)

        keys = [
            (trial.number, part) for trial in retried for part in retrying.failed_parts(trial, conditions.true_parts)
        ]
        keys = [key for key in (*keys, *self.open_keys()) if plan.sends(history.trials[key[0]])]
        requested = earlier.requested
        keys.sort(key=lambda key: (key[0] not in requested, history.trials[key[0]].source is not None, key[0]))
        for trial in retrying.worth_completing(history.record) if has_raced else ():
            for part in (part for part in conditions.true_parts if part not in by_part(trial)):
                keys.append((trial.number, part))
                history.note(running(history.trials[trial.number], part))
        self._unsent = OrderedDict.fromkeys(keys)  # asked for, and still to be handed out
        self._overdue = {number for number, _ in keys if not history.is_complete(number)}  # older than the search
        self.outlook = Outlook(math.ceil(workers / plan.calls_per_result), horizon=None)
        self._replay()

    @property
    def is_catching_up(self) -> bool:
        """Tell whether trials from before the run was resumed have yet to end."""
        return bool(self._overdue)

    def open_keys(self) -> list[Key]:
        """Return the evaluations that have been asked for, and have not ended."""
        trials, parts = self.history.trials, set(self.history.problem.conditions.parts)
        unended = trials if len(parts) > 1 else (trial for trial in trials if trial.state not in ENDED)
        return [(trial.number, part) for trial in unended for part in open_parts(trial) if part in parts]

    def begun_keys(self) -> list[Key]:
        """Return the open evaluations that have been handed out, in this call or an earlier one."""
        trials = self.history.trials
        return [(n, part) for n, part in self.open_keys() if by_part(trials[n])[part].started is not None]

    def exhaustion(self) -> Stop | None:
        """Return why there will never be another trial to ask for, if that is so."""
        is_exhausted = not self._unsent and self._proposer.is_exhausted
        return Stop(Reason.EXHAUSTED, self._proposer.exhaustion()) if is_exhausted else None

    def can_ask(self) -> bool:
        if self._unsent:
            return True
        # An inherited trial has no place in the fixed order of results, so it must come before them all.
        trials, proposer = self.history.trials, self._proposer
        must_wait = self._plan.reproducible and any(self._is_inherited(trials[number]) for number in self._overdue)
        return not (must_wait or proposer.is_exhausted) and proposer.ready()

    def ask(self) -> Key | None:
        """Return the next evaluation to make, or None if no point is left."""
        history, trials, problem = self.history, self.history.trials, self.history.problem
        if self._unsent:
            number, part = self._unsent.popitem(last=False)[0]
            history.note(running(trials[number], part))
            return number, part
        if self._proposer.is_exhausted or not (proposal := self._proposer.ask(len(trials))):
            return None
        number, vector, parts, outside = proposal
        if number < len(trials):
            history.note(reduce(running, parts, trials[number]))
        else:
            names = problem.goal.objective_names
            history.note(Trial(number, vector.tobytes(), problem.space, names, RUNNING, unsent(parts), outside))
        self._unsent.update(((number, part), None) for part in parts[1:])
        return number, parts[0]

    def hand_out(self, clock: Callable[[], float]) -> Key | None:
        """Ask for an evaluation that the user will make, and store that it begins once the search has thought."""
        if key := self.ask():
            self.history.note(running(self.history.trials[key[0]], key[1], clock()))
            self.save()
        return key

    def think_ahead(self) -> None:
        self._proposer.think_ahead()

    def has_heard(self, key: Key) -> bool:
        return self._proposer.has_heard(key)

    def report(self, key: Key, steps: Sequence[Step], may_prune: bool = True) -> bool:
        """Note an evaluation's progress, and return whether it is to go on."""
        before = self.history.trials[key[0]]
        evaluation = by_part(before)[key[1]]
        trial, heard = with_steps(before, steps, evaluation), len(steps_of(evaluation))
        last = self._proposer.pruning_step(trial, heard) if may_prune and self._plan.prune else None
        is_cut = last is not None and self._plan.reproducible
        self.history.note(with_steps(before, steps[: (last or 0) - heard], evaluation) if is_cut else trial)
        return last is None

    def adopt(self, key: Key, worker: str) -> None:
        """Note that an evaluation has outlived an earlier master, so it is not to be handed out again."""
        self._unsent.pop(key, None)
        earlier = by_part(trial := self.history.trials[key[0]])[key[1]]
        self.history.note(running(trial, key[1], earlier.started, worker, earlier.started_from))

    def put_back(self, key: Key) -> None:
        """Note that an evaluation was not made after all, and is to be handed out again."""
        trial = running(self.history.trials[key[0]], key[1])
        if is_disallowed(trial):  # as after an amendment, so its evaluation is no longer wanted
            self.history.note(cancelled(trial))
            self.save()
        else:
            self.history.note(trial)
            self._unsent[key] = None

    def tell(self, arrivals: Sequence[Arrival]) -> list[Trial]:
        """Store what has been evaluated, and then tell the search. Return the trials that have ended, as stored."""
        history = self.history
        events, asked = len(history.events), len(history.trials)
        if history.folder:
            self._note_findings()
        complete = {each.trial.number for each in arrivals if history.is_complete(each.trial.number)}
        trials = history.conclude(arrivals, self._proposer.hopefuls)
        answered = [(trial.number, part) for trial, response, part in arrivals if response.state in ENDED]
        for key in answered:
            self._unsent.pop(key, None)
        ended = [t for t in trials if t.state in ENDED and not (t.number in complete or self._awaits_a_retry(t))]
        self._overdue.difference_update(trial.number for trial in ended)
        if len(history.events) > events:  # these results have changed earlier ones
            self._replay_under_way()
            return ended
        for trial in (trial for trial in ended if trial.number >= asked):
            self._proposer.introduce([trial])
        for number, part in answered:
            trial = history.trials[number]
            if (evaluation := by_part(trial)[part]).source is None and self._plan.counts(trial):
                self.tally.pay(evaluation)
            self._proposer.hear(trial, part)
        for trial in ended:
            self._count(trial)
            self._proposer.tell(trial)
        return ended

    def add(self, vector: Array, response: Response, verdict: Response) -> Trial:
        """Bring in a result that nobody asked for. One that the run already has is not added again."""
        waiting = next((t for t in self._importer.trials_at(vector) if (t.number, WHOLE) in self._unsent), None)
        if waiting and verdict.state is State.DONE:
            trial = with_evaluation(waiting, Evaluation(response, *circumstances(waiting)), verdict)
        elif (trial := self._importer.add(vector, response, verdict)).number < len(self.history.trials):
            return trial
        return self.tell([Arrival(trial, response)])[0]

    def add_part(self, vector: Array, response: Response, part: Part) -> Trial:
        """Bring in the result of one case at one fidelity. The search then begins again from all results."""
        history = self.history
        history.take(KnownResults("add", "item", [0], vector[None], [response], parts=[part]), is_announced=False)
        self._unsent = OrderedDict.fromkeys(key for key in self._unsent if key in self.open_keys())
        self._replay()
        return self._importer.trials_at(vector)[-1]

    def revise(self, change: Change) -> None:
        """Store a change, and make the search anew. Any evaluation that the change opens is handed out next."""
        history, trials = self.history, self.history.trials
        numbers = {trial.number for trial in change.trials}
        was_open = {(n, part) for n in numbers if n < len(trials) for part in open_parts(trials[n])}
        handed_out = was_open - self._unsent.keys()
        self._note_findings()
        history.revise(change)
        if change.kind is Kind.HALT:
            return

        opened = [(trial.number, part) for trial in change.trials for part in open_parts(trial)]
        others = [key for key in self._unsent if key[0] not in numbers]
        self._unsent = OrderedDict.fromkeys([*(key for key in opened if key not in handed_out), *others])
        self._overdue = (self._overdue - numbers) | {number for number, _ in opened if not history.is_complete(number)}
        if change.settings:
            self.outlook.workers = math.ceil(change.settings.workers / self._plan.calls_per_result)
        self._replay_under_way()

    def cancel_unsent(self) -> list[Trial]:
        """Note that what has not been handed out is not running. Return those trials, as they were."""
        unsent = [self.history.trials[number] for number in dict.fromkeys(number for number, _ in self._unsent)]
        for trial in filter(open_parts, unsent):  # a failure stands until it has been tried again
            self.history.note(cancelled(trial))
        return unsent

    def save(self) -> None:
        """Store where the run stands."""
        if self.history.folder:
            self._note_findings()
            self.history.save()

    def finish(self, stop: Stop) -> None:
        self._proposer.flush()
        unsent = self.cancel_unsent()
        self._note_findings()
        self.history.finish(stop)
        retrying.report_unsent(unsent, self.history.record)

    def result(self) -> Result:
        self._note_findings()
        return Result.of(self.history.snapshot())

    def _replay_under_way(self) -> None:
        """Replay while evaluations are running. If the search has been restarted, those are older than it."""
        inherited = self.history.trials[: self.history.record.inherited]
        self._overdue |= {trial.number for trial in inherited if trial.state is State.RUNNING}
        self._replay()

    def _replay(self) -> None:
        """Make the search and the tally from the trials as they now stand."""
        record, plan, outlook = self.history.record, self._plan, self.outlook
        retried = {number for number in self._overdue if record.trials[number].state in ENDED}
        self.inherited = record.inherited
        outlook.inherited = sum(is_charged(t) or t.number in retried for t in record.trials[: record.inherited])
        most = record.settings.budget.evals
        outlook.horizon = None if most == math.inf else max(1, int(most) // plan.calls_per_result - outlook.inherited)
        self.costs = Costs(record.problem.conditions, measures=not plan.reproducible)
        self.tally = Tally(record.goal, record.settings.budget.patience, self.costs)
        for trial in filter(plan.counts, record.trials):
            for evaluation in paid_evaluations(trial):
                if (trial.number, part_of(evaluation)) not in self._unsent:
                    self.tally.pay(evaluation)
            if trial.state in ENDED and trial.number not in retried:
                self._count(trial)
        self._proposer = self._resumed_proposer(record, retried)
        self._note_findings()  # a sweep's plan, which the next replay must find

    def _resumed_proposer(self, record: Record, retried: set[int]) -> Proposer:
        plan, outlook = self._plan, self.outlook
        if plan.races:
            from distevo.engine.racing import RacingProposer  # SciPy, which is slow to import

            racer = partial(RacingProposer, record, plan.region, outlook, plan.reproducible, self.costs)
            if not (plan.reproducible and (racing := racer()).retrace(record)):
                (racing := racer()).take_over(record, self._unsent)
            return racing
        proposer: Proposer
        if plan.samples:
            from distevo.engine.sampling import CheckingProposer, RobustProposer  # likewise

            proposer = (
                RobustProposer(record, plan.region, outlook, plan.reproducible)
                if plan.checked is None
                else CheckingProposer(record, plan.region, outlook, plan.checked)
            )
        elif isinstance(plan.algorithm, Design):
            moved, rounded = record.moved_from.tolist(), map(record.space.rounded, record.problem.starts)
            starts = sum(not (self._importer.trials_at(vector) or vector.tolist() in moved) for vector in rounded)
            proposer = SweepProposer(record, plan.region, plan.algorithm, starts)
        elif plan.obstacle_to_pruning is None:
            proposer = PruningProposer(record, plan.region, outlook, plan.repeats, plan.reproducible, plan.counts)
        else:
            proposer = SearchProposer(
                record, plan.region, plan.algorithm, outlook, plan.repeats, plan.reproducible, plan.counts
            )
        proposer.replay(record, retried)
        return proposer

    def _is_inherited(self, trial: Trial) -> bool:
        return trial.number < self.inherited or trial.source is not None

    def _awaits_a_retry(self, trial: Trial) -> bool:
        return trial.state in FAILURES and any((trial.number, part) in self._unsent for part in by_part(trial))

    def _count(self, trial: Trial) -> None:
        if self._plan.counts(trial):
            self.tally.add(trial, self._is_inherited(trial))

    def _note_findings(self) -> None:
        proposer = self._proposer
        self.history.note_findings(proposer.checkpoint(), proposer.roughness, proposer.new_generations())
