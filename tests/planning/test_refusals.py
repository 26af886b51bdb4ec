from dataclasses import replace
from pathlib import Path

from chronicle_ryu.config import load_scenario
from chronicle_ryu.model.network import Network
from chronicle_ryu.model.plan import Status
from chronicle_ryu.planning.planner import plan

NOISY = Path(__file__).parents[1] / "cases" / "equal-cost-noise.yaml"


def test_a_refusal_names_the_few_kilobytes_of_buffer_that_would_do(tmp_path):
    refusal = plan(load_scenario(NOISY))
    assert refusal.status is Status.INFEASIBLE
    assert refusal.ways_out[0].text == "a buffer of 5 KB on b -> e"

    def plan_with(buffer):
        file = tmp_path / "buffered.yaml"
        file.write_text(NOISY.read_text().replace("[b, e],", f"[b, e], buffer: {buffer},"))
        return plan(load_scenario(file))

    assert plan_with("5KB").safe
    assert not plan_with("4KB").safe


def test_a_buffer_is_advised_where_delays_are_exact_too():
    noisy = load_scenario(NOISY)
    exact = Network.of(replace(link, delay_error=0) for link in noisy.network.links.values())
    refusal = plan(replace(noisy, network=exact))
    assert refusal.status is Status.INFEASIBLE
    assert refusal.ways_out[0].kind == "buffer"
