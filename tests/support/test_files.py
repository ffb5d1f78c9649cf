import errno
import os
import stat
import subprocess
import sys

import pytest

from lagflow.support.errors import DataError
from lagflow.support.safe_writing import atomic_write, refuse_overwrite

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and permissions")


@pytest.fixture
def earlier(tmp_path):
    (path := tmp_path / "out.csv").write_text("earlier")
    return path


def write(path, text="later", then=None):
    with atomic_write(path) as file:
        file.write(text)
        if then:
            raise then


def test_the_file_changes_only_at_the_end(earlier):
    with atomic_write(earlier) as file:
        file.write("é\n")
        file.flush()
        assert earlier.read_text() == "earlier"
    assert earlier.read_bytes() == "é\n".encode()
    assert list(earlier.parent.iterdir()) == [earlier]


def test_a_library_may_close_the_file(earlier):
    with atomic_write(earlier, binary=True) as file, file:
        file.write(b"\0\1")
    assert earlier.read_bytes() == b"\0\1"


@pytest.mark.parametrize("error", [KeyboardInterrupt, DataError, BrokenPipeError])
def test_an_earlier_file_survives_an_error(earlier, error):
    with pytest.raises(error):
        write(earlier, then=error)
    assert earlier.read_text() == "earlier"
    assert list(earlier.parent.iterdir()) == [earlier]


def test_an_earlier_file_survives_a_full_disk(earlier, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(DataError, match=r"Cannot write .*out\.csv: No space left"):
        write(earlier)
    assert earlier.read_text() == "earlier"
    assert list(earlier.parent.iterdir()) == [earlier]


def test_bad_places_are_named(tmp_path):
    with pytest.raises(DataError, match="absent does not exist"):
        write(tmp_path / "absent" / "out.csv")
    with pytest.raises(DataError, match="Cannot write"):
        write(tmp_path)


@posix
def test_permissions_and_links_are_kept(earlier):
    earlier.chmod(0o660)
    (link := earlier.with_name("link")).symlink_to(earlier.name)
    write(link)
    assert link.is_symlink()
    assert earlier.read_text() == "later"
    assert stat.S_IMODE(earlier.stat().st_mode) == 0o660


@posix
def test_a_new_file_has_the_usual_permissions(earlier):
    write(new := earlier.with_name("new"))
    assert new.stat().st_mode == earlier.stat().st_mode


@posix
def test_a_pipe_is_written_through(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write(pipe)
        assert reader.read() == "later"
    assert pipe.is_fifo()


@posix
def test_standard_output_that_appends_is_not_truncated(earlier):
    code = "from lagflow.support.safe_writing import atomic_write\n"
    code += "with atomic_write('/dev/stdout') as f: f.write(', later')"
    with earlier.open("a") as output:
        subprocess.run([sys.executable, "-c", code], stdout=output, check=True)
    assert earlier.read_text() == "earlier, later"


@posix
def test_an_input_is_known_under_any_name(earlier, monkeypatch):
    monkeypatch.chdir(earlier.parent)
    os.symlink(earlier, "soft")
    os.link(earlier, "hard")
    for name in ("out.csv", "soft", "hard"):
        with pytest.raises(DataError, match="would overwrite the input"):
            refuse_overwrite(name, None, "other.csv", earlier)
    refuse_overwrite("new.csv", earlier)
    refuse_overwrite(None, earlier)
    refuse_overwrite(os.devnull, os.devnull)


@posix
def test_a_file_on_standard_input_is_an_input(earlier):
    code = "import sys; from lagflow.support.safe_writing import refuse_overwrite; "
    code += "refuse_overwrite(sys.argv[1], '-')"
    with earlier.open() as given:
        result = subprocess.run([sys.executable, "-c", code, earlier], stdin=given, capture_output=True, text=True)
    assert "would overwrite the input on standard input" in result.stderr
