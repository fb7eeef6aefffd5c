import pytest

pytest.register_assert_rewrite("lab_rig")

from lab_rig import Lab  # noqa: E402


@pytest.fixture
def lab(dejad, tmp_path):
    """Machines ann and bob, which keep nothing, and kim, which keeps its writes."""
    return Lab(dejad, tmp_path)
