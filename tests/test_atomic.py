import shutil
from pathlib import Path

import pytest

from bayeslgp.output import atomic_path


@pytest.mark.parametrize(("owner", "name", "kept"), [(Path, "mkdir", "old"), (shutil, "rmtree", "new")])
def test_ctrl_c_around_the_scratch_folder_leaves_only_a_whole_file(owner, name, kept, tmp_path, monkeypatch):
    real, target = getattr(owner, name), tmp_path / "table.csv"
    target.write_text("old")

    def interrupted(folder, *arguments, **keywords):
        if folder == tmp_path:
            return real(folder, *arguments, **keywords)
        monkeypatch.undo()
        folder.mkdir(exist_ok=True)
        raise KeyboardInterrupt

    monkeypatch.setattr(owner, name, interrupted)
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as scratch:
        scratch.write_text("new")
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_text() == kept
