import pytest

from mpd2d_env.settings.parameters import TraceOptions


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes as a new file, and return the options that read it (keywords without `trace_`)."""

    def save(content, **settings):
        path = tmp_path / f"trace-{len(list(tmp_path.iterdir()))}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return TraceOptions(trace=path, **{f"trace_{name}": value for name, value in settings.items()})

    return save
