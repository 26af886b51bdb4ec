import pytest

from chronicle_ryu.config import dump_scenario, load_scenario
from chronicle_ryu.model.errors import InputError


def load(tmp_path, positions):
    links = "[{between: [a, b], capacity: 1Gbps, delay: 1ms}]"
    flows = "[{name: f, demand: 1Mbps, old: [a, b]}]"
    path = tmp_path / "map.yaml"
    path.write_text(f"network:\n  links: {links}\n  positions: {positions}\nflows: {flows}\n")
    return load_scenario(path)


def test_positions_are_read_and_written_back(tmp_path):
    scenario = load(tmp_path, "{a: [-104.98, 39.74], b: [0, 1e-7]}")
    assert scenario.network.positions == {"a": (-104.98, 39.74), "b": (0, 1e-7)}
    (tmp_path / "again.yaml").write_text(dump_scenario(scenario))
    assert load_scenario(tmp_path / "again.yaml") == scenario


@pytest.mark.parametrize(
    ("positions", "cause"),
    [
        ("{c: [1, 2]}", 'there is no switch "c"'),
        ("{a: [1]}", "write x and y"),
        ("{a: 1}", "write x and y"),
        ("{a: [1, north]}", '"north" is not a coordinate'),
        ("{a: [nan, 1]}", '"nan" is not a coordinate'),
    ],
)
def test_a_wrong_position_is_named_with_its_line(tmp_path, positions, cause):
    with pytest.raises(InputError, match=f":3: .*{cause}"):
        load(tmp_path, positions)
