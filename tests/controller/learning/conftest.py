import pytest

from tests.support.simulated_hosts import LearningNetwork, Station


@pytest.fixture
def network():
    return LearningNetwork().start()


@pytest.fixture
def a():
    return Station("leaf1", 1)


@pytest.fixture
def b():
    return Station("leaf2", 2)
