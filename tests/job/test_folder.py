import logging
import subprocess
import sys

import pytest
from synthetic import oscillator_result

from mpi_tddft.errors import InputError
from mpi_tddft.job.folder import MARKER, claim
from mpi_tddft.job.report import log_to_folder
from mpi_tddft.job.results import write_result


def names(folder):
    return {path.name for path in folder.iterdir()} - {MARKER}


def test_a_job_resumes_another_is_refused_and_overwrite_removes_only_our_files(tmp_path):
    with claim(tmp_path, "first", False):
        write_result(oscillator_result(), tmp_path)
        (tmp_path / "checkpoint").mkdir()
        for name in ("checkpoint/a.h5", "notes.txt", "density_mine.cube", "ground_state.h5", ".unfinished-1-a.h5"):
            (tmp_path / name).touch()
    before = names(tmp_path)
    with claim(tmp_path, "first", False):
        assert names(tmp_path) == before - {".unfinished-1-a.h5"}
    with pytest.raises(InputError, match="another job's results"), claim(tmp_path, "second", False):
        pass
    with claim(tmp_path, "second", True, keep=[tmp_path / "ground_state.h5"]):
        assert names(tmp_path) == {"notes.txt", "density_mine.cube", "ground_state.h5"}
    with pytest.raises(InputError, match="another job's results"), claim(tmp_path, "first", False):
        pass


def test_foreign_files_are_not_clobbered(tmp_path):
    (tmp_path / "spectrum.csv").touch()
    with pytest.raises(InputError, match=r"spectrum\.csv"), claim(tmp_path, "job", False):
        pass
    with pytest.raises(InputError, match="cannot use"), claim(tmp_path / "spectrum.csv", "job", False):
        pass


def test_a_corrected_input_may_follow_a_job_that_left_only_its_log(tmp_path):
    for identity in ("mistyped", "corrected"):
        with claim(tmp_path, identity, False), log_to_folder(tmp_path):
            logging.getLogger("mpi_tddft").info(identity)
    assert (tmp_path / "run.log").read_text().split()[2::3] == ["mistyped", "corrected"]


def test_the_lock_holds_against_overwrite_and_dies_with_its_owner(tmp_path):
    code = "import sys\nfrom mpi_tddft.job.folder import *\nwith claim(sys.argv[1], 'job', False): input('held\\n')"
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], stdin=-1, stdout=-1) as owner:
        assert owner.stdout.readline() == b"held\n"
        with pytest.raises(InputError, match="is running"), claim(tmp_path, "job", True):
            pass
        owner.kill()
    with claim(tmp_path, "job", False):
        pass


def test_overwrite_removes_the_old_job_s_other_broadenings_but_nothing_of_the_user(tmp_path):
    for name in ("broadening_0.2eV", "broadening_0.2eV/broadening_0.4eV", "broadening_0.3eV", "broadening_mine"):
        with claim(tmp_path / name, "first", False):
            (tmp_path / name / "result.h5").touch()
    (tmp_path / "broadening_0.3eV" / "notes.txt").touch()
    (tmp_path / "result.h5").touch()
    with claim(tmp_path / "broadening_0.2eV", "first", False):
        with pytest.raises(InputError, match="another job is running"), claim(tmp_path, "second", True):
            pass
        assert (tmp_path / "result.h5").exists()
    with claim(tmp_path, "second", True):
        assert names(tmp_path) == {"broadening_0.3eV", "broadening_mine"}
    assert [path.name for path in (tmp_path / "broadening_0.3eV").iterdir()] == ["notes.txt"]
    assert names(tmp_path / "broadening_mine") == {"result.h5"}
