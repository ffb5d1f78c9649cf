import pytest
from editing import LOOP, serving


@pytest.fixture(scope="session")
def shared_server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("editor") / "project"
    folder.mkdir()
    (folder / "log.csv").write_text("t,depth\n0,3\n1,\n2,5\n")
    with serving(folder / "leak.yaml") as server:
        yield server


@pytest.fixture
def server(shared_server):
    shared_server.path.write_text(LOOP)
    return shared_server
