import os
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of published plants and records that DDREG_REFERENCE names."""
    folder = Path(os.environ.get("DDREG_REFERENCE", ""))
    if not (folder / "records").is_dir():
        pytest.skip("DDREG_REFERENCE does not name a folder of published plants and records")
    return folder
