"""A plugin for `make gpu-check`, which shares the tests among processes and may cut one short."""

import pytest


def pytest_addoption(parser):
    parser.addoption("--share", type=int, nargs=2, help="run the i-th of every n tests")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    first, step = config.getoption("share")
    items[:] = items[first::step]


def pytest_runtest_logstart(nodeid):
    print(f"\nrunning: {nodeid}", flush=True)


def pytest_runtest_logreport(report):
    """At once, since pytest's own summary would be lost in a crash."""
    if report.failed:
        errors = [line[1:].strip() for line in report.longreprtext.splitlines() if line[:2] == "E "]
        print(f"\nFAILED {report.nodeid}: {next(iter(errors), 'see the log')}", flush=True)
