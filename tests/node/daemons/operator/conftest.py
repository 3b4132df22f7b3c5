from tests.support.node_fixtures import _impatient, live, settled, street  # noqa: F401
