import types

import pytest

_approx = pytest.approx


def _relative(expected, rel=None, abs=None, nan_ok=False):
    """pytest's own adds a tolerance of 1e-12, within which 0 passes for any rare probability."""
    return _approx(expected, rel=1e-6 if rel is None and abs is None else rel, abs=abs or 0, nan_ok=nan_ok)


pytest.approx = _relative


@pytest.fixture
def without_rules(monkeypatch):
    """As for a model whose source is lost, so that the other searches are tested alone."""
    monkeypatch.setattr("adaptis._watching.source.linecache", types.SimpleNamespace(getlines=lambda *_: []))


@pytest.fixture
def without_walks(monkeypatch):
    """They now and then rescue a poor proposal, as the last digits of a machine's arithmetic decide."""
    monkeypatch.setattr("adaptis._tuning.evening._affordable", lambda *_: None)


@pytest.fixture
def taken_whole(monkeypatch):
    """As if the function's last `max` or `min` could not be read, so that one proposal must serve all its terms."""
    monkeypatch.setattr("adaptis._watching.extremes.Terms.read", lambda _: None)
