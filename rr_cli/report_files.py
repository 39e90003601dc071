"""The `--csv` and `--report` files of `compare`: checked first, and written whole or not at all."""

import errno
import os
import shutil
import stat
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from rrvqm.errors import AlignmentError, RrvqmError, SettingError

if TYPE_CHECKING:
    from rrvqm.offline.review import Review, ReviewRequest


class ReportFiles:
    """Checks the paths at once. Raises `SettingError`, or `InputError` for a missing input."""

    def __init__(
        self, csv: str | None, report: str | None, inputs: tuple[str, str], prints_json: bool
    ) -> None:
        from rrvqm.media.address import locate

        self._csv = None if csv is None else OutputFile("--csv", csv)
        self._report = None if report is None else OutputFile("--report", report)
        self._reviews: list[Review] = []
        self.use_standard_output = False
        for output in filter(None, (self._csv, self._report)):
            if output.name != "-" and any(locate(url).includes(output.name) for url in inputs):
                raise SettingError(f"{output.flag}: {output.name} is one of the videos to compare")
            if output.is_standard_output and prints_json:
                raise SettingError(f"{output.flag} and --json cannot both go to standard output")
            self.use_standard_output |= output.is_standard_output
        if self._csv and self._report and self._csv.is_same_as(self._report):
            raise SettingError("--csv and --report cannot go to the same file")

    @property
    def request(self) -> "ReviewRequest | None":
        from rrvqm.offline.review import ReviewRequest

        if not (self._csv or self._report):
            return None
        return ReviewRequest(self._reviews.append, has_pictures=self._report is not None)

    @contextmanager
    def written_if_unaligned(self) -> Iterator[None]:
        """That two videos do not match is a finding, and an old report must not stand for it."""
        try:
            yield
        except AlignmentError:
            self.write()
            raise

    def write(self) -> None:
        """Raises `RrvqmError`."""
        for review in self._reviews:
            from rrvqm.offline.csv_report import csv_report
            from rrvqm.offline.html_report.page import html_report

            contents = {self._csv: csv_report(review.seconds)} if self._csv else {}
            write_all(contents | ({self._report: html_report(review)} if self._report else {}))


class OutputFile:
    """`name` is a path, or "-" for standard output. Raises `SettingError` if it cannot be written.

    Nothing is left on disk until `write_all`, so an interrupted command has nothing to clean up.
    """

    def __init__(self, flag: str, name: str) -> None:
        self.flag, self.name = flag, name
        self.path = Path(os.path.realpath(name))
        """Links are followed, so that the file is replaced and not the link."""
        self.is_standard_output, self._is_special = name == "-", False
        if not name:
            raise SettingError(f"{flag} needs a file name")
        if not self.is_standard_output:
            with self._failing_as(SettingError):
                self._check()

    def is_same_as(self, other: "OutputFile") -> bool:
        if self.is_standard_output or other.is_standard_output:
            return self.is_standard_output == other.is_standard_output
        return self.path == other.path and not self._is_special

    def stage(self, data: bytes, cleanup: ExitStack) -> Callable[[], None]:
        """Does the part of writing that can run out of space, and returns the rest."""
        temporary = self._temporary()
        if not (self.is_standard_output or self._is_special):
            cleanup.callback(temporary.unlink, missing_ok=True)
            with self._failing_as(RrvqmError), temporary.open("xb") as file:
                with suppress(FileNotFoundError):
                    shutil.copymode(self.path, temporary)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())

        def finish() -> None:
            with self._failing_as(RrvqmError):
                if self.is_standard_output:
                    sys.stdout.buffer.write(data)
                    sys.stdout.buffer.flush()
                elif self._is_special:
                    Path(self.name).write_bytes(data)
                else:
                    temporary.replace(self.path)

        return finish

    def _check(self) -> None:
        if self.name.endswith(os.sep) or self.path.is_dir():
            raise IsADirectoryError(errno.EISDIR, "it is a directory")
        with suppress(FileNotFoundError):
            status = os.stat(self.name)
            # A device or a pipe must be written to, and never replaced.
            self._is_special = not stat.S_ISREG(status.st_mode)
            self.is_standard_output = _is_standard_output(status)
            if not (self.is_standard_output or os.access(self.name, os.W_OK)):
                raise PermissionError(errno.EACCES, "it is read-only")
        if not (self.is_standard_output or self._is_special):
            (trial := self._temporary()).touch(exist_ok=False)
            trial.unlink()

    def _temporary(self) -> Path:
        return self.path.parent / f".rrvqm-{os.urandom(8).hex()}"

    @contextmanager
    def _failing_as(self, kind: type[RrvqmError]) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = (error.strerror or str(error)).lower()
            raise kind(f"{self.flag}: cannot write {self.name}: {cause}") from None


def write_all(contents: Mapping[OutputFile, bytes]) -> None:
    """No file is replaced until all have been written. Raises `RrvqmError`."""
    with ExitStack() as cleanup:
        for finish in [output.stage(data, cleanup) for output, data in contents.items()]:
            finish()


def _is_standard_output(status: os.stat_result) -> bool:
    """True for a name such as /dev/stdout. /dev/null is not, even if the output goes there too."""
    with suppress(OSError, ValueError):
        is_same = os.path.samestat(status, os.fstat(sys.stdout.fileno()))
        return is_same and not os.path.samestat(status, os.stat(os.devnull))
    return False
