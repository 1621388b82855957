"""The evaluations of a design's cases are joined here into one response, and a trial's verdict follows from that."""

from collections.abc import Mapping

import numpy as np

from distevo.problem.conditions import Part
from distevo.problem.outputs import VALUE, Outputs
from distevo.problem.response import CANCELLED, FAILURES, PRUNED, RUNNING, Response, State, storable
from distevo.problem.trial import Evaluation, response_of


def joined(responses: Mapping[str | None, Response]) -> Response:
    """Join the successful responses of the cases, by name and in order.

    Each output becomes a curve over the cases, and stays under a name such as climb.lift too. An output that some case
    lacks has only the second form.
    """
    if None in responses:
        return responses[None]
    each = {case: outputs_of(response) for case, response in responses.items()}
    shared = [name for name in next(iter(each.values())) if all(name in outputs for outputs in each.values())]
    curves: Outputs = {name: np.hstack([outputs[name] for outputs in each.values()]) for name in shared}
    own = {f"{case}.{name}": value for case, outputs in each.items() for name, value in outputs.items()}
    info = {
        f"{case}.{key}": note for case, response in responses.items() for key, note in (response.info or {}).items()
    }
    return Response(
        State.DONE,
        constraints=tuple(excess for response in responses.values() for excess in response.constraints),
        outputs=curves | own,
        info=info or None,
        dropped=next((response.dropped for response in responses.values() if response.dropped), ()),
        caution=next((response.caution for response in responses.values() if response.caution), None),
    )


def outputs_of(response: Response) -> Outputs:
    """Return a response's outputs, in which a plain number is the output "value"."""
    return {VALUE: response.values[0]} if response.outputs is None and response.values else response.outputs or {}


def whole_response(evaluations: Mapping[Part, Evaluation], true_parts: list[Part]) -> Response:
    """Return what the latest evaluation of each part comes to. Only the true ones can complete a design, or fail it."""
    true = {part.case: response_of(evaluations[part]) for part in true_parts if part in evaluations}
    if len(true) == len(true_parts) and all(response.state is State.DONE for response in true.values()):
        return joined(true)
    states = {evaluation.state for evaluation in evaluations.values()}
    if State.RUNNING in states or State.CANCELLED in states:
        return RUNNING if State.RUNNING in states else CANCELLED
    for case, response in true.items():
        if response.state in FAILURES:
            return response._replace(error=storable(f"{case}: {response.error}"), outputs=None) if case else response
    return PRUNED
