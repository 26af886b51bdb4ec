"""Windows, held to what they mean at each single moment."""

import random

from chronicle_ryu.planning.verify.windows import FOREVER, Windows

MOMENTS = range(-2, 23)


def random_windows(seed):
    chance = random.Random(seed)
    edges = [-FOREVER, *range(20), FOREVER]
    return [
        (chance.choice(edges), chance.choice(edges), chance.randrange(4))
        for _ in range(chance.randrange(9))
    ]


def delay_at(windows, moment):
    return max((delay for start, end, delay in windows if start <= moment < end), default=None)


def test_where_windows_overlap_the_longest_delay_counts():
    for seed in range(1000):
        given = random_windows(seed)
        covered = Windows.covering(given)
        steps = covered.as_steps()
        for moment in MOMENTS:
            assert delay_at(covered.each, moment) == delay_at(given, moment), seed
            assert steps.value(moment) == (delay_at(given, moment) or 0), seed
        for one, two in zip(covered.each, covered.each[1:], strict=False):
            assert one[1] < two[0] or (one[1] == two[0] and one[2] != two[2]), seed


def test_a_stretch_meets_just_the_windows_that_share_a_moment_with_it():
    for seed in range(300):
        windows = Windows.covering(random_windows(seed))
        start, end = sorted(random.Random(seed).sample(MOMENTS, 2))
        expected = [each for each in windows.each if each[0] < end and start < each[1]]
        assert windows.meeting(start, end) == expected, seed
