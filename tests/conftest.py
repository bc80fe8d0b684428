import os

import pytest
from hypothesis import HealthCheck, settings

import pyomo_grid as pg
from pyomo_grid.solvers.compiling import SWITCH

os.environ.setdefault("MPLBACKEND", "Agg")
# Left to itself, the choice of path would depend on the tests that ran before.
os.environ.setdefault(SWITCH, "never")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="module", params=["never", "always"], ids=["plain", "compiled"])
def compiled(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(SWITCH, request.param)
        yield request.param == "always"


@pytest.fixture(scope="session")
def case14():
    return pg.read_case("case14")


@pytest.fixture(scope="session")
def case30():
    return pg.read_case("case_ieee30")


@pytest.fixture(scope="session")
def case118():
    return pg.read_case("case118")
