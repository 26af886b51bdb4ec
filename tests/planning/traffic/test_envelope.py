from random import Random

from chronicle_ryu.planning.traffic.envelope import widened
from chronicle_ryu.planning.traffic.steps import Steps


def test_a_widened_function_is_the_most_of_all_its_shifts():
    for seed in range(200):
        random = Random(seed)
        times = random.sample(range(20), random.randint(0, 6))
        steps = Steps(random.randint(0, 3), {at: random.choice((-2, -1, 1, 2)) for at in times})
        early, late = random.randint(0, 4), random.randint(0, 4)
        wide = widened(steps, early, late)
        for now in range(-6, 26):
            shifted = (steps.value(now - shift) for shift in range(-early, late + 1))
            assert wide.value(now) == max(shifted), seed
