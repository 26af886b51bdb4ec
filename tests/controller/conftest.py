import pytest

from tests.support.simulated_network import SimulatedNetwork, case


@pytest.fixture
def running():
    return SimulatedNetwork(case("paper-example")).start()
