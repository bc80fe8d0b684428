import pytest


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the checks that take minutes")


@pytest.fixture
def slow(request):
    """Whether to check every case and seed, rather than a sample."""
    return request.config.getoption("--slow")
