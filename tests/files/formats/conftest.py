import pytest

from refsep.files import limits


@pytest.fixture(params=["in memory", "streamed"])
def either_way(request, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setattr(limits, "STREAM_BYTES", 0)
    return "--tile 25" if request.param == "streamed" else ""
