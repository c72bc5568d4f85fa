import errno
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from overlayd.config.errors import InputError
from overlayd.config.keys.key_file import read_keys
from overlayd.config.keys.rotation import add_key, ensure_key_file, new_key_line, promote_key, retire_keys


@pytest.mark.parametrize("has_links", [True, False])
def test_one_racer_makes_the_key_and_all_read_it(tmp_path, monkeypatch, has_links):
    def refuse(*_):
        raise OSError(errno.EPERM, "no hard links here")

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    path = tmp_path / "keys/overlay.key"
    with ThreadPoolExecutor(8) as pool:
        made, keys = zip(*pool.map(lambda _: (ensure_key_file(path), read_keys(path)), range(8)), strict=True)
    assert (sum(made), len(set(keys))) == (1, 1)
    assert (list(path.parent.iterdir()), path.stat().st_mode & 0o777) == ([path], 0o600)


def test_stages_keep_comments_links_and_the_group(tmp_path):
    path, target = tmp_path / "link", tmp_path / "key"
    target.write_text(f"# ours\n{new_key_line()}")
    target.chmod(0o664)
    path.symlink_to(target)
    add_key(path)
    old, new = read_keys(target)
    promote_key(path)
    assert read_keys(target) == (new, old)
    retire_keys(path)
    assert read_keys(target) == (new,)
    assert target.read_text().startswith("# ours\n")
    assert target.stat().st_mode & 0o777 == 0o640


def test_limits(tmp_path):
    path = tmp_path / "key"
    ensure_key_file(path)
    with pytest.raises(InputError, match="none to promote"):
        promote_key(path)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(add_key, [path] * 3))
    with pytest.raises(InputError, match="4 keys already"):
        add_key(path)
    path.write_text(path.read_text() + new_key_line())
    with pytest.raises(InputError, match=":5: a key file holds at most 4"):
        read_keys(path)
