"""PDIPA and PC-PDIPA (Yan, sections 3.3.6 and 3.4.5), for every form of problem."""

from ..problem import Status
from .iterate import Iterate, StepRule
from .stopping import Stopping


def primal_dual(iterate: Iterate, rule: StepRule, stopping: Stopping) -> Status:
    """Step 1 made the `iterate`, and the answer is left in `stopping`."""
    # Step 2: test feasibility and optimality.
    while (status := stopping.verdict(iterate.measure())) is None:
        # Factor the Newton system; again, and more cautiously, for as long as the step is refused.
        for attempt in iterate.attempts(rule):
            # Steps 3 and 4: the barrier parameter and the direction.
            direction = attempt(iterate)
            # Step 5: how far to go.
            if step := iterate.accept(direction):
                break
        else:
            return stopping.end(Status.STALLED)
        # Steps 6 and 7.
        iterate.move(step)
        del direction, step  # they are large, and the next ones are made before these would go
    return status
