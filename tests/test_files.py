import os
import subprocess
import sys

import pytest

from pypsa_flexdemand.files import backup_folder, replacing

WRITER = """
import sys
from pypsa_flexdemand.files import replacing
with replacing(sys.argv[1]) as draft:
    draft.write_text("half")
    print(draft.parent.name, flush=True)
    sys.stdin.read()
"""


def write(path):
    with replacing(path) as draft:
        draft.write_text("whole")
    return {entry.name for entry in path.parent.iterdir()} - {path.name}


@pytest.mark.skipif(sys.platform == "win32", reason="only a folder's age counts there")
def test_a_scratch_folder_stays_while_its_run_lives_and_no_longer(tmp_path):
    command = [sys.executable, "-c", WRITER, tmp_path / "theirs"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as run:
        scratch = run.stdout.readline().strip()
        os.utime(tmp_path / scratch, (0, 0))
        assert write(tmp_path / "ours") == {scratch}
        os.utime(tmp_path / scratch)
        run.kill()
    assert write(tmp_path / "ours") == set()


def test_without_a_lock_only_an_old_scratch_folder_goes(tmp_path):
    kept = {".writing-notes", ".replaced-0ld0ld00", ".writing-recent00"}
    for name in {*kept, ".writing-0ld0ld00"}:
        (tmp_path / name).mkdir()
        (tmp_path / name / "table.csv").touch()
        os.utime(tmp_path / name, None if "recent" in name else (0, 0))
    assert write(tmp_path / "ours") == kept


def test_a_backup_stays_until_a_replacement_succeeds(tmp_path):
    with pytest.raises(OSError, match="full"), backup_folder(tmp_path) as backup:
        (backup / "only copy").touch()
        raise OSError("full")
    os.utime(backup, (0, 0))
    with backup_folder(tmp_path):
        assert (backup / "only copy").exists()
    assert list(tmp_path.iterdir()) == []
