from functools import cache

import pytest
from random_feeders import random_feeder

import pyomo_grid as pg


@pytest.fixture(scope="session")
def feeder(tmp_path_factory):
    """A random feeder's file and network, each read only once."""
    pytest.importorskip("opendssdirect")

    @cache
    def made(seed, buses=40, is_grounded=True):
        path = tmp_path_factory.mktemp("feeder") / "master.dss"
        path.write_text(random_feeder(seed, buses, is_grounded))
        return path, pg.read_case(path)

    return made
