import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from campaigns.files.output import csv_text, write_files
from campaigns.files.tables import read_bytes
from multilat import InputError, InputWarning


@pytest.mark.parametrize(("owner", "name", "call"), [(os, "fsync", 2), (Path, "replace", 2), (Path, "replace", 4)])
@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_at_any_step_leaves_the_earlier_results_whole(owner, name, call, failure, tmp_path, monkeypatch):
    write_files({tmp_path / "a": "old", tmp_path / "b": "old"})
    real, calls = getattr(owner, name), iter(range(1, 99))

    def failing(*arguments):
        if next(calls) == call:
            raise failure
        return real(*arguments)

    monkeypatch.setattr(owner, name, failing)
    with pytest.raises((InputError, KeyboardInterrupt)):
        write_files({tmp_path / "a": "new", tmp_path / "b": "new", tmp_path / "sub" / "c": "new"})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old", "b": "old"}


def test_an_input_is_never_overwritten(tmp_path):
    (tmp_path / "a").write_text("measured")
    with pytest.raises(InputError, match="is an input"):
        write_files({tmp_path / "." / "a": "result"}, inputs=[tmp_path / "a"])


def test_names_do_not_become_formulas():
    assert (
        csv_text({"name": ["=1+1", "@x", "P-1"], "v": [-1.0, float("nan"), -1e-9]})
        == "name,v\n'=1+1,-1.0000\n'@x,\nP-1,0.0000\n"
    )


KILLED = """
import os, sys
from pathlib import Path
from campaigns.files.output import write_files
real, calls, folder = Path.replace, iter(range(1, 99)), Path(sys.argv[1])
Path.replace = lambda *paths: os._exit(9) if next(calls) == int(sys.argv[2]) else real(*paths)
write_files({folder / name: "new" for name in "cab"})
"""


@pytest.mark.parametrize("call", [1, 2, 3, 4, 5])
def test_after_a_kill_between_two_renames_the_next_reader_finds_whole_results(call, tmp_path):
    write_files({tmp_path / "a": "old", tmp_path / "b": "old"})
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path, str(call)], check=False).returncode == 9
    with pytest.warns(InputWarning, match="was killed while it replaced the results"):
        assert read_bytes(tmp_path / "a") == b"new"
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys("abc", "new")
