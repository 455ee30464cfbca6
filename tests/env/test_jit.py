import numba

from mpd2d_env.model.jit import _cache_folder

uncached_folder = _cache_folder.__wrapped__


def test_a_change_to_any_source_beside_a_kernel_gives_it_a_new_cache(tmp_path):
    (tmp_path / "callee.py").write_text("A = 1")
    before = uncached_folder(tmp_path)
    assert uncached_folder(tmp_path) == before
    (tmp_path / "callee.py").write_text("A = 2")
    assert uncached_folder(tmp_path) != before


def test_an_install_that_cannot_be_written_to_caches_for_the_user_or_not_at_all(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # a file in the folder's place stops root too
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert uncached_folder(tmp_path).parent == tmp_path / "home" / "mpd2d"
    monkeypatch.setenv("XDG_CACHE_HOME", str(blocked))
    assert uncached_folder(tmp_path) is None
