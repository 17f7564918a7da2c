"""What every stage of a node works with."""

import numpy as np

from mssc_dist.incumbent.heuristic import Heuristic
from mssc_dist.model.channel import Channel
from mssc_dist.model.instance import Instance
from mssc_dist.model.subproblem import Subproblem
from mssc_dist.model.task import Child, Effort, Outcome, Proof, Task
from mssc_dist.pricing.choice import make_pricer, pricing_method
from mssc_dist.pricing.prover import Prover
from mssc_dist.settings import Settings
from mssc_dist.support.team import Team


class Visit:
    """One task on one worker."""

    def __init__(
        self,
        root: Instance,
        settings: Settings,
        team: Team,
        heuristic: Heuristic,
        task: Task,
        channel: Channel,
    ) -> None:
        self.settings, self.team, self.heuristic, self.task = settings, team, heuristic, task
        self.incumbent, self.halt = heuristic.incumbent, channel.halt
        self.rng = np.random.default_rng([settings.seed, task.id])
        heuristic.begin(channel, self.rng)
        self.effort = Effort()
        self.subproblem = Subproblem(root, task.decisions)
        self.pricing = pricing_method(root, settings)
        pricer = make_pricer(self.pricing, self.subproblem, team, channel.halt)
        self.prover = Prover(self.subproblem, pricer, self.effort, self.publish)
        self._channel = channel
        self._proof: Proof | None = None

    @property
    def closed(self) -> bool:
        return max(self.prover.bound, self.task.bound) >= self.incumbent.cutoff

    @property
    def done(self) -> bool:
        return self.closed or self._channel.stopped

    @property
    def allowance(self) -> float:
        """The excess gain of the best centre that would use up the whole tolerance."""
        return self.settings.tolerance * self.incumbent.cost / self.subproblem.instance.k

    def publish(self, proof: Proof | None = None) -> None:
        """Show the driver the best bound and clustering so far."""
        self._proof = proof or self._proof
        self._channel.progress = Outcome(self.task.id, self._proof, self.incumbent.best, finished=False)

    def outcome(self, children: tuple[Child, ...]) -> Outcome:
        finished = bool(children) or self.closed or not self._channel.stopped
        return Outcome(self.task.id, self._proof, self.incumbent.best, children, finished, self.effort)
