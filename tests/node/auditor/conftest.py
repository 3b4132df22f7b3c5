from tests.node.service.fixtures import _impatient, live, settled, street  # noqa: F401
