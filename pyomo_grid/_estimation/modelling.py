"""All that the estimator asks of a kind of network. `Balanced` and `ThreePhase` answer.

The rest of the physics is behind four objects that these methods make. `Meters` knows where each
reading stands and what it reads. `Equations` has the variables, and turns them into a state and
back. A `Memory` keeps that state. A `Change` is a hypothesis about the network. The search, the
loss, the Pyomo models and the procedure see a state, a forecast and a network only as something
to hand back.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Protocol

from ..solvers.arrays import Bools, Floats

if TYPE_CHECKING:
    import pandas as pd

    from .._meters.loss import Loss
    from .._meters.measurements import Measurements
    from .._meters.placed import Meters
    from .._meters.priors import Priors, Record
    from .._network.physics.formulas import Coordinates
    from ..models._equations import Equations, Formulation
    from .fits import Fit, Scan
    from .fitter import Fitter
    from .memory import Memory
    from .result import Estimate, ReadingTable
    from .settings import Settings
    from .statistics import Spread


class Proposer(Protocol):
    def of(self, fit: Fit, is_due: Bools) -> Iterator[list[list[Any]]]:
        """Rival changes, place by place. Those of an inner list have the same effect."""

    def credit(self, change: Any) -> float:
        """What earlier scans have said for a change, in squared sigmas."""


class Modelling(ABC):
    result_type: type[Estimate]
    has_leverage = False  # so much that WLAV and WLS must not see what the robust fit rejects

    # The network and its meters

    def settled(self, settings: Settings) -> Settings:
        """Raises for what is not built."""
        return settings

    @abstractmethod
    def memory(self, tracks: bool) -> Memory: ...

    @abstractmethod
    def configured(self, net: Any, table: Measurements) -> Any:
        """The network as the status and tap readings have it."""

    @abstractmethod
    def are_alike(self, one: Any, other: Any) -> bool:
        """Whether two versions of a network can share their models."""

    @abstractmethod
    def placed(self, net: Any, table: Measurements, settings: Settings) -> Meters: ...

    @abstractmethod
    def equations(
        self, fitter: Fitter, meters: Meters, formulation: Formulation, coordinates: Coordinates
    ) -> Equations: ...

    @abstractmethod
    def state_of(self, net: Any, result: Any) -> Any:
        """The state in what a user has given as the start."""

    # What the meters leave open

    @abstractmethod
    def require_observable(self, scan: Scan) -> None: ...

    @abstractmethod
    def widened(self, meters: Meters) -> Meters:
        """With a silent row for each quantity of the forecast that has no meter."""

    @abstractmethod
    def priors(self, scan: Scan, forecast: Any, loss: Loss, record: Record) -> Priors:
        """With no forecast, the network's own serves."""

    @abstractmethod
    def other_forecast(self, scan: Scan) -> Any:
        """For a second try, where the first may have misled the fit."""

    @abstractmethod
    def needs_pseudo_readings(self, scan: Scan, may_fill: bool) -> bool:
        """Whether WLS and WLAV do."""

    @abstractmethod
    def pseudo_readings(self, scan: Scan, robust: Fit) -> Meters: ...

    @abstractmethod
    def needed(self, scan: Scan, unused: Bools, dislike: Floats | None = None) -> Bools:
        """Those of the `unused` readings without which some of the state is out of sight."""

    # Errors in the network

    @abstractmethod
    def proposer(self, memory: Memory) -> Proposer: ...

    @abstractmethod
    def dead_readings(self, fit: Fit) -> tuple[Measurements, Floats]:
        """The readings on dead equipment that speak against the fit, and their sizes in sigmas."""

    @abstractmethod
    def hint(self, fit: Fit, is_new: Bools) -> None:
        """Warn if the rejections that are new look like an error in the network."""

    @abstractmethod
    def implausible(self, fit: Fit) -> str | None:
        """Why no network runs in this state, if so."""

    # Results

    @abstractmethod
    def result(
        self,
        fit: Fit,
        readings: ReadingTable,
        errors: pd.DataFrame | None,
        spread: Spread | None,
        **fields: Any,
    ) -> Estimate:
        """With the `fields` that any estimate has, and the tables of the state."""

    @abstractmethod
    def failed(self, net: Any, **fields: Any) -> Estimate:
        """The same, with no state."""
