from hypothesis import HealthCheck, settings

# The same examples on every run, and no verdict that depends on how busy the machine is.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--fault-runs", type=int, default=300, help="reroutes for the random fault test to disturb"
    )
    parser.addoption(
        "--harm-runs", type=int, default=200, help="times for the random harm test to strike"
    )
