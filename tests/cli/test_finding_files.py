import os

from mcp_evals.project import discover


def test_a_search_sees_each_change_to_folders_that_it_remembers(tmp_path, monkeypatch):
    def found():
        return [path.relative_to(tmp_path).as_posix() for path in discover.project_files(tmp_path)]

    monkeypatch.setattr(discover, "_COARSEST_CLOCK_S", -1)
    for name in ("b/deep/one.py", "a/two.py", "top.py", ".hidden/x.py", "node_modules/x.py"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    for folder in ("a", "b/deep"):
        os.utime(tmp_path / folder, (1, 1))
    assert found() == found() == ["top.py", "a/two.py", "b/deep/one.py"]
    (tmp_path / "b/deep/one.py").rename(tmp_path / "b/deep/new.py")
    (tmp_path / "a/pyvenv.cfg").touch()
    assert found() == ["top.py", "b/deep/new.py"]
