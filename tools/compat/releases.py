"""The past releases, and their sources from git's history."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TARGET = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")
COMPAT = TARGET / "compat"


@dataclass(frozen=True)
class Release:
    version: str
    commit: str

    @property
    def folder(self) -> Path:
        return COMPAT / self.version

    @property
    def source(self) -> Path:
        return self.folder / "source"

    def rename(self, name: str) -> str:
        """A name for one of its packages or binaries that none of today's has."""
        return f"{name}-{self.version.replace('.', '-')}"

    def extract(self) -> None:
        stamp = self.folder / "commit"
        if stamp.exists() and stamp.read_text() == self.commit:
            return
        archive = subprocess.run(["git", "archive", self.commit], cwd=ROOT, capture_output=True)
        if archive.returncode != 0:
            sys.exit(
                f"cannot take release {self.version} from git: {archive.stderr.decode().strip()}\n"
                "This needs the history. In a shallow clone, run `git fetch --unshallow`."
            )
        shutil.rmtree(self.folder, ignore_errors=True)
        self.source.mkdir(parents=True)
        # Cargo goes by the files' times, and would take a commit's old ones for no change.
        subprocess.run(["tar", "-xm"], cwd=self.source, input=archive.stdout, check=True)
        stamp.write_text(self.commit)


def releases() -> list[Release]:
    lines = (ROOT / "tests/releases.txt").read_text().splitlines()
    return [Release(*line.split()) for line in lines if line and not line.startswith("#")]


def link(path: Path, target: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    path.symlink_to(target)


def run(*command: str | Path, cwd: Path, failure: str, **variables: str) -> str:
    """Gives the command's standard output."""
    env = os.environ | variables
    finished = subprocess.run(command, cwd=cwd, env=env, stdout=subprocess.PIPE, text=True)
    if finished.returncode != 0:
        sys.exit(failure)
    return finished.stdout
