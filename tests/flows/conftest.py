import pytest

from servers import Serve


@pytest.fixture(scope="session")
def serve(tmp_path_factory):
    with Serve(tmp_path_factory.mktemp("serve")) as running:
        yield running
