"""The `--csv` and `--report` files of `rrvqm compare`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rr_cli.output_files import OutputFile, write_all
from rrvqm.errors import AlignmentError, SettingError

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
