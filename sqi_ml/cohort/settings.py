"""What every recording of a run is assessed with."""

from dataclasses import asdict, dataclass
from pathlib import Path

from sqi_ml._version import __version__
from sqi_ml.classify import Model, load_model
from sqi_ml.cohort.entries import Entry
from sqi_ml.cohort.receipts import digest
from sqi_ml.errors import InputError
from sqi_ml.pipeline.options import Options
from sqi_ml.recording import MIN_PPG_FS_HZ, check_rate

RECORDINGS = "recordings"
SCRATCH = ".partial"


@dataclass(frozen=True)
class Settings:
    """The choices of a run. Paths are absolute, since workers have their own working folders.

    Attributes:
        fs: With ``ppg`` and ``ecg``, what ``read`` gets where an entry does not say.
        report: Whether each recording gets its own report.
    """

    out: Path
    options: Options
    model: Path | None = None
    fs: float | None = None
    ppg: str | None = None
    ecg: str | None = None
    report: bool = True

    def __post_init__(self) -> None:
        if self.fs is not None and check_rate(self.fs) < MIN_PPG_FS_HZ:
            raise InputError(f"--fs must be {MIN_PPG_FS_HZ:g} Hz or more, not {self.fs:g}.")

    def load(self) -> tuple[Model, str]:
        """The model, and a digest of it with the options and this installation's version."""
        model = load_model(self.model)
        self.options.thresholds(model)
        return model, digest([__version__, model.manifest, asdict(self.options), self.report])

    def reading(self, entry: Entry) -> tuple[float | None, str | None, str | None]:
        """The ``fs``, ``ppg`` and ``ecg`` to read an entry with."""
        return entry.fs or self.fs, entry.ppg or self.ppg, entry.ecg or self.ecg

    def folder(self, entry: Entry) -> Path:
        """Where an entry's results go."""
        return self.out / RECORDINGS / entry.folder
