import pytest

from overlayd.config.errors import InputError
from overlayd.config.keys.token import read_token

TOKEN = "s3cret#with/odd+characters="


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_is_read_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "t").write_bytes(f"# the API\r\n\r\n  {TOKEN} \r\n".encode(encoding))
    assert read_token(tmp_path / "t") == TOKEN


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# nothing\n", "holds no token"),
        ("s3cret", "16 to 1,024 characters"),
        (f"{TOKEN} more", "one word"),
        (f"{TOKEN}\n{TOKEN}", ":2: a token file holds one token"),
    ],
)
def test_a_bad_file_is_refused_without_showing_it(tmp_path, text, cause):
    (tmp_path / "t").write_text(text)
    with pytest.raises(InputError, match=cause) as raised:
        read_token(tmp_path / "t")
    assert "s3cret" not in str(raised.value).removeprefix(str(tmp_path))
