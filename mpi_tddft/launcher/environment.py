"""The checkout's `.venv`, built in steps that are locked, stamped when done, and repaired after an interruption."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path


class SetupError(Exception):
    """The message says what to install or change."""


def say(message: str) -> None:
    print(f"run: {message}", file=sys.stderr, flush=True)


def digest(*parts: object) -> str:
    return hashlib.sha256(repr([str(part) for part in parts]).encode()).hexdigest()[:16]


class Environment:
    def __init__(self, root: Path, bytecode: bool = False) -> None:
        """Without `bytecode`, Python compiles just the modules that jobs import, which halves the installation."""
        self.root = root
        self.bytecode = bytecode
        self.folder = root / ".venv"
        self.python = self.folder / "bin" / "python"
        self.site_packages = self.folder / "lib" / f"python{sysconfig.get_python_version()}" / "site-packages"
        self.state = self.folder / "setup"
        self.constraints = Path(os.environ.get("MPI_TDDFT_CONSTRAINTS") or root / "constraints.txt").absolute()
        self._locks: list[int] = []

    def variables(self) -> dict[str, str]:
        """The process environment with `.venv` active."""
        variables = dict(os.environ, PATH=f"{self.python.parent}{os.pathsep}{os.environ.get('PATH', os.defpath)}")
        variables.pop("PYTHONDONTWRITEBYTECODE", None)  # common in containers, where each job would compile SciPy anew
        return variables

    def outer_path(self) -> str:
        """The PATH without `.venv`, whether or not the user has activated it."""
        folders = os.environ.get("PATH", os.defpath).split(os.pathsep)
        own = os.path.realpath(self.python.parent)
        return os.pathsep.join(folder for folder in folders if os.path.realpath(folder) != own)

    @contextmanager
    def lock(self, folder: Path) -> Iterator[None]:
        """Wait for the folder. Commands inherit the lock, so it lasts as long as one that outlives a killed set-up."""
        folder.mkdir(parents=True, exist_ok=True)
        with open(folder / "lock", "a") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                say("waiting for another set-up to finish")
                fcntl.flock(file, fcntl.LOCK_EX)
            except OSError:
                say(f"the file system of {folder} has no locks: do not start a second set-up meanwhile")
            self._locks.append(file.fileno())
            try:
                yield
                with suppress(OSError):
                    fcntl.flock(file, fcntl.LOCK_UN)  # a daemon that a build started may hold the descriptor still
            finally:
                self._locks.pop()

    def step(self, name: str, key: str, action: Callable[[], str | None]) -> None:
        """Do the action, unless it was last completed with this key. One that changes the key returns the new one."""
        stamp = self.state / f"{name}.done"
        if stamp.is_file() and stamp.read_text() == key:
            return
        with self.lock(self.state):
            if not (stamp.is_file() and stamp.read_text() == key):
                self.forget(name)
                stamp.write_text(action() or key)

    def forget(self, name: str) -> None:
        """Have a step done again."""
        (self.state / f"{name}.done").unlink(missing_ok=True)

    def call(self, command: list[str], failure: str, variables: Mapping[str, str] | None = None) -> None:
        """Run a command with its output in the log, whose end is shown if it fails."""
        log = self.state / "log"
        with open(log, "ab") as file:
            start = file.tell()
            status = subprocess.call(
                command,
                env=self.variables() | dict(variables or {}),
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                pass_fds=self._locks,
            )
        if status:
            lines = log.read_bytes()[start:].decode(errors="replace").splitlines()
            # PETSc's reason comes long before the end, which is pip's traceback.
            first = next((n for n, line in enumerate(lines) if "UNABLE to CONFIGURE" in line), None)
            shown = "\n".join(lines[-12:] if first is None else lines[first : first + 6])
            raise SetupError(f"{failure}. From the log, {log}:\n{shown}")

    def pip(self, arguments: list[str], failure: str, variables: Mapping[str, str] | None = None) -> None:
        self.call([str(self.python), "-I", "-m", "pip", "--disable-pip-version-check", *arguments], failure, variables)

    def install(self, name: str, requirements: list[str]) -> None:
        """Install pinned wheels. What an unfinished attempt left may be half written, so it is then replaced."""
        busy = self.state / f"{name}.busy"
        options = ["--force-reinstall"] if busy.exists() else []
        options += [] if self.bytecode else ["--no-compile"]
        busy.touch()
        self.pip(
            ["install", "--only-binary=:all:", "-c", str(self.constraints), *options, *requirements],
            "pip failed. The first set-up needs a network: on a cluster, run `./run --setup` on a login node",
        )
        busy.unlink()

    def ensure_package(self, extra: str = "") -> None:
        """The package, editable, with its dependencies and those of an extra."""
        name = extra or "package"

        def install() -> None:
            self._create()
            say(f"installing the {name} dependencies into {self.folder}")
            self.install(name, ["-e", f"{self.root}[{extra}]" if extra else str(self.root)])

        if self.python.is_symlink() and not self.python.exists():
            raise SetupError(f"the Python behind {self.folder} is gone. Load its module, or delete that folder")
        key = digest(self.root, (self.root / "pyproject.toml").read_text(), self.constraints.read_text())
        self.step(name, key, install)

    def _create(self) -> None:
        """An environment that somebody else made is adopted as it is."""
        busy = self.state / "venv.busy"
        if busy.exists():
            shutil.rmtree(self.folder / "lib", ignore_errors=True)
        elif self.python.exists():
            return
        busy.touch()
        self.call(
            [os.path.realpath(sys.executable), "-I", "-m", "venv", str(self.folder)],
            "cannot create a virtual environment. On Debian and Ubuntu, install python3-venv",
        )
        busy.unlink()
