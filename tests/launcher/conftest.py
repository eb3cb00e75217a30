import os

import pytest

SITE_VARIABLES = ("PETSC_", "SLEPC_", "MPI", "SLURM_", "PBS_", "LSB_", "CONDA", "MAMBA", "LOADEDMODULES", "PYTHON")


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Puts scripts that print a given text on an otherwise empty PATH."""
    for name in list(os.environ):
        if name.startswith(SITE_VARIABLES):
            monkeypatch.delenv(name)
    monkeypatch.setenv("PATH", str(tmp_path))

    def provide(**programs):
        for name, text in programs.items():
            (tmp_path / name).write_text(f"#!/bin/sh\necho '{text}'\n")
            (tmp_path / name).chmod(0o755)

    return provide
