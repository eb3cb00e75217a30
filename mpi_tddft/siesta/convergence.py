"""Whether the last SCF cycle of a run converged. The states do not tell, but `MESSAGES` and SIESTA's output do."""

import logging
import mmap
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mpi_tddft.errors import InputError
from mpi_tddft.siesta.fdf import ENERGIES, Fdf
from mpi_tddft.siesta.geometry import moves_atoms
from mpi_tddft.text import read_text
from mpi_tddft.units import HARTREE_EV

log = logging.getLogger("mpi_tddft")

_FAILED, _CONVERGED = b"SCF_NOT_CONV", b"SCF cycle converged"
_OUTPUT_NAME = re.compile(r"out|log|txt|\.o\d+$", re.IGNORECASE)
"""The output goes where the user or the batch system sends it."""
_HEAD_BYTES = 2**23
"""The output names its SystemLabel after a copy of the input, which is far shorter than this."""
_LOOSEST_DENSITY, _LOOSEST_HAMILTONIAN = 5e-3, 0.05 / HARTREE_EV
"""Fifty times SIESTA's default tolerances."""


def check_convergence(fdf: Fdf, label: str) -> None:
    """Warn unless the SCF of the last geometry converged, or nothing suggests that it did not."""
    folder = fdf.path.parent
    _, output, output_converged = max(_outputs(folder, label), default=(0, None, False))  # the newest
    messages = _messages(folder / "MESSAGES")
    advice = "The spectrum may be several percent off. Rerun SIESTA with a larger MaxSCFIterations"
    if output and not output_converged:
        log.warning(f"SIESTA's SCF did not converge, as {output} says. {advice}")
    elif messages and _FAILED.decode() in messages:
        # MESSAGES lists the failures of all geometries, and only the output shows that the last one recovered.
        if not (output and moves_atoms(fdf)):
            which = " for some geometry, which may be the last" if moves_atoms(fdf) else ""
            log.warning(f"SIESTA's SCF did not converge{which}, as {folder / 'MESSAGES'} says. {advice}")
    elif messages and (fatal := re.search(r"FATAL:.*", messages)):
        log.warning(f"SIESTA's last run in {folder} ended with `{fatal[0][:80]}`. The files may be of an earlier one")
    elif not output and not messages and not fdf.flag("SCF.MustConverge", default=True):
        log.warning(
            f"{fdf.path} has `SCF.MustConverge false`, so its SCF may not have converged. "
            "Copy MESSAGES or SIESTA's output beside it, which tell"
        )
    if not _strict(fdf):
        log.warning(
            f"{fdf.path} bounds the SCF's error only loosely, so its states may not have converged. "
            "Rerun SIESTA with the defaults of SCF.DM.Tolerance and SCF.H.Tolerance"
        )


def _strict(fdf: Fdf) -> bool:
    """Whether the SCF had to settle either its density matrix or its Hamiltonian."""
    by_default = not (fdf.flag("SCF.Harris.Converge") or fdf.flag("DM.Require.Harris.Convergence"))
    density = fdf.real("SCF.DM.Tolerance", fdf.real("DM.Tolerance", 1e-4))
    if fdf.flag("SCF.DM.Converge", default=by_default) and density <= _LOOSEST_DENSITY:
        return True
    hamiltonian = fdf.quantity("SCF.H.Tolerance", ENERGIES, 1e-3 / HARTREE_EV)
    return fdf.flag("SCF.H.Converge", default=by_default) and hamiltonian <= _LOOSEST_HAMILTONIAN


def _messages(path: Path) -> str:
    """The messages of the last run, or none if the file cannot be read."""
    text = ""
    try:
        text = read_text(path)
    except InputError:
        with suppress(OSError):  # stray bytes must not hide a failure
            text = path.read_text(encoding="latin-1") if path.is_file() else ""
    return re.split(r"Job completed\s+(?=\S)", text)[-1]


def _outputs(folder: Path, label: str) -> Iterator[tuple[int, Path, bool]]:
    """Each output with this label that ends an SCF cycle: its time, its path, and whether its last cycle converged."""
    named = re.compile(rb"System Label: *" + re.escape(label.encode()) + rb"\s")
    for path in folder.glob("*"):
        if not (_OUTPUT_NAME.search(path.name) and path.is_file()):
            continue
        with (
            suppress(OSError, ValueError),  # unreadable or empty
            path.open("rb") as file,
            mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text,
        ):
            if named.search(text, 0, _HEAD_BYTES):
                converged = text.rfind(_CONVERGED)
                failed = text.find(_FAILED, max(converged, 0))
                if max(converged, failed) >= 0:
                    yield path.stat().st_mtime_ns, path, failed < 0
