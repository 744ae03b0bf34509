import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.studies import checkpoints
from pypsa_flexdemand.studies.sweep.point import PointResult, keep
from tests.results.samples import full_result


def test_the_models_version_follows_what_decides_results(tmp_path, monkeypatch):
    def after_writing(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(text)
        return checkpoints.model_version(tmp_path)

    first = after_writing("model/ramps.py", b"limit = 1\n")
    assert after_writing("model/ramps.py", b"limit = 1\r\n") == first
    assert after_writing("commands/show.py", b"width = 80\n") == first
    later = [after_writing("model/ramps.py", b"limit = 2\n"), after_writing("new/rule.py", b"")]
    installed = checkpoints.version
    monkeypatch.setattr(checkpoints, "version", lambda name: "9" if name == "pypsa" else installed(name))
    assert len({first, *later, checkpoints.model_version(tmp_path)}) == 4


def test_a_point_from_a_worker_with_another_model_is_not_kept(tmp_path):
    answer = PointResult("optimal", full_result(), model_version="another")
    with pytest.warns(fd.InputWarning, match="A worker has another version"):
        keep(checkpoints.Checkpoints(tmp_path), "key", answer, None)
    assert list(tmp_path.iterdir()) == []
