import gzip
import shutil

import pytest

from mpd2d_env.errors import InputError
from mpd2d_env.readers.documents import read_document

EXPECTED = {"n_users": 10, "bandwidth_hz": 20e6, "trace": "Málaga.csv", "trace_enb": [1.5, -2]}
SAMPLES = {
    "cell.json": '{"n_users": 10,\n"bandwidth_hz": 20e6, "trace": "Málaga.csv", "trace_enb": [1.5, -2]}\n',
    "cell.TOML": 'n_users = 10\nbandwidth_hz = 20e6\ntrace = "Málaga.csv"\ntrace_enb = [1.5, -2]\n',
    "cell.Yml": "n_users: 010\nbandwidth_hz: 20e6\ntrace: Málaga.csv\ntrace_enb: [1.5, -2]\n",
}
ALIAS_BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(25))


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_every_format_reads_the_same_in_any_encoding_gzipped_or_not(tmp_path, name, encoding):
    content = SAMPLES[name].replace("\n", "\r\n").encode(encoding)
    (tmp_path / name).write_bytes(content)
    (tmp_path / f"{name}.GZ").write_bytes(gzip.compress(content))
    assert read_document(tmp_path / name) == read_document(tmp_path / f"{name}.GZ") == EXPECTED


def test_yaml_keeps_quoted_text_and_follows_aliases(tmp_path):
    (tmp_path / "a.yaml").write_text("a: &base {x: '1', y: none}\nb: {<<: *base, y: null}\nc: 1:30\n")
    assert read_document(tmp_path / "a.yaml") == {
        "a": {"x": "1", "y": "none"},
        "b": {"x": "1", "y": None},
        "c": "1:30",
    }


REFUSED = [
    ("a.json", '{"a": 1,\n"a": 2}', "'a' is given twice"),
    ("a.yaml", "a: 1\na: 2", "line 2: .* duplicate key"),
    ("a.toml", "a = 1\na = 2\n", "line 2: .* given twice"),
    ("a.json", '{\n"a": 0,3}', "line 2: not valid JSON.*with a point"),
    ("a.toml", 'a = "C:\\data"\n', "line 1: not valid TOML.*backslashes"),
    ("a.yaml", "a: 1\n b: 2", "line 2: not valid YAML"),
    ("a.yaml", "a: !!python/name:math.pi", "line 1: .* for the tag"),
    ("a.yaml", "a: 1\n---\nb: 2", "line 3: a second document"),
    ("a.yaml", "a: &a [*a]", "nested deeper"),
    ("a.yaml", ALIAS_BOMB, "aliases expand"),
    ("a.json", "[1, 2]", "top level"),
    ("a.toml", " \n", "is empty"),
    ("a.json", '{"a": 1,\n}', "remove the comma"),
    ("a.yaml", "a:\xa01\nb: 2", "no-break space"),
    ("a.json", '{"a": ' + "1" * 5000 + "}", "digits"),
    ("a.json", '{"a": ' + "[" * 40 + "]" * 40 + "}", "nested deeper"),
    ("a.json", "[" * 100_000, "nested deeper"),
    ("a.yaml", "[" * 40 + "]" * 40, "nested deeper"),
    ("a.yaml", "[" * 100_000, "nest"),
    ("a.yaml", "- " * 50_000, "nest"),
    ("a.toml", "a = " + "[" * 100_000, "nested deeper"),
    ("a.toml", "a." * 100_000 + "a = 1", "nested deeper"),
    (
        "a.yaml",
        ALIAS_BOMB.replace("[x, x]", "{x: 1}").replace("[*", "{<<: [*").replace("]", "]}"),
        "expand past",
    ),
    ("a.yaml", "? [1]\n: 2\nb: !!int x", "invalid literal"),
]


@pytest.mark.parametrize(("name", "text", "message"), REFUSED, ids=[case[2] for case in REFUSED])
def test_a_bad_document_is_refused_with_its_file_and_cause(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_document(tmp_path / name)


@pytest.mark.parametrize(
    ("content", "message"),
    [(gzip.compress(b" " * 1_000_001), "limit of 1 MB"), (gzip.compress(b"a: 1")[:-5], "cut short")],
    ids=["bomb", "cut"],
)
def test_a_bad_gzip_file_is_refused(tmp_path, content, message):
    (tmp_path / "a.yaml.gz").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_document(tmp_path / "a.yaml.gz")


@pytest.mark.parametrize("archive", ["zip", "tar", "xztar"])
def test_an_archive_is_not_text(tmp_path, archive):
    (tmp_path / "cell.json").write_text(SAMPLES["cell.json"], "utf-8")
    with pytest.raises(InputError, match="is not text; unpack"):
        read_document(shutil.make_archive(tmp_path / "all", archive, tmp_path, "cell.json"))


def test_a_missing_file_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_document(tmp_path / "missing.json")
