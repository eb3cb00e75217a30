from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def reference():
    """The folder of reference SIESTA runs, which lies beside the checkout."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("the reference runs in ../shared/reference are absent")
    return SHARED / "reference"
