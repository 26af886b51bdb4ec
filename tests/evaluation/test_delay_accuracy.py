from chronicle_ryu.evaluation.testbed.delays import Reading, judge


def test_a_target_is_met_by_95_readings_of_100_and_missed_by_94():
    near_but_unbounded, far = Reading(-300_000, 200_000), Reading(301_000, 300_000)
    near, bounded = judge("case", [Reading(10_000, 10_000)] * 94 + [near_but_unbounded] + [far] * 5)
    assert (near.met, bounded.met) == (True, False)
    assert near.measured == "95 of 100; median miss 0.01 ms, 95% up to 0.30 ms"
