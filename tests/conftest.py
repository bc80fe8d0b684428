import os

import pytest
from hypothesis import HealthCheck, settings

import pyomo_grid as pg

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def case14():
    return pg.read_case("case14")


@pytest.fixture(scope="session")
def case30():
    return pg.read_case("case_ieee30")


@pytest.fixture(scope="session")
def case118():
    return pg.read_case("case118")
