"""The package as editors see it, in a checkout and from the wheel."""

import glob
import json
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import jedi
import pytest

import lagflow as lf

ROOT = Path(__file__).parents[1]


def test_the_tests_run_the_checkout():
    assert Path(lf.smooth.__code__.co_filename).resolve().is_relative_to(ROOT.resolve()), "install with pip install -e"


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A folder with the source archive, the wheel made from that, and what the build printed."""
    folder = tmp_path_factory.mktemp("built")
    shutil.copytree(ROOT, folder / "source", symlinks=True, ignore=shutil.ignore_patterns(".*", "*.egg-info", "build"))
    command = [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, folder / "source"]
    log = subprocess.run(command, check=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True).stdout
    (folder / "log").write_text(log)
    zipfile.ZipFile(next(folder.glob("*.whl"))).extractall(folder / "site")
    return folder


@pytest.mark.slow
def test_the_wheel_holds_every_file_and_the_archive_no_part_of_the_tests(built):
    wanted = {
        path.relative_to(ROOT)
        for path in map(Path, glob.glob(f"{ROOT}/lagflow/**", recursive=True))  # Unlike Path.glob, it follows links.
        if path.suffix in (".py", ".pyi", ".yaml", ".html", ".css", ".js", ".svg")
    }
    assert Path("lagflow/diagrams/rts.yaml") in wanted
    assert {path for path in wanted if not (built / "site" / path).exists()} == set()
    assert "Warning" not in (built / "log").read_text()
    with tarfile.open(next(built.glob("*.tar.gz"))) as archive:
        assert [name for name in archive.getnames() if "/tests" in name] == []
    assert "Classifier: " in next((built / "site").glob("*/METADATA")).read_text()


@pytest.mark.slow
@pytest.mark.parametrize("where", ["checkout", "wheel"])
def test_editors_resolve_the_public_names(where, built, tmp_path):
    folder = ROOT if where == "checkout" else built / "site"
    project = jedi.Project(tmp_path, sys_path=[str(folder)], smart_sys_path=False)
    offered = jedi.Script("import lagflow as lf\nlf.", project=project).complete()
    assert set(lf.__all__) <= {each.name for each in offered}
    (signature,) = jedi.Script("import lagflow as lf\nlf.smooth(", project=project).get_signatures()
    assert "gate" in [each.name for each in signature.params]
    (tmp_path / "use.py").write_text("import lagflow as lf\nreveal_type(lf.smooth(lf.models.level(), [1]).lag)\n")
    (tmp_path / "pyrightconfig.json").write_text(json.dumps({"extraPaths": [str(folder)]}))
    report = subprocess.run(
        [sys.executable, "-m", "pyright", "--outputjson"], cwd=tmp_path, capture_output=True, text=True
    )
    assert [each["message"].split(" is ")[-1] for each in json.loads(report.stdout)["generalDiagnostics"]] == [
        '"int | None"'
    ]
