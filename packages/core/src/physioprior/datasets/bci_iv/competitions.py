"""What the two data sets hold, and what their files are called."""

from dataclasses import dataclass
from pathlib import Path

SUBJECTS = tuple("123456789")
SECONDS = 4.0  # of a trial, from its cue


@dataclass(frozen=True)
class Competition:
    name: str
    letter: str  # that its files start with
    sessions: tuple[str, ...]  # how each one's GDF file ends
    channels: tuple[str, ...]  # in the files' order; three EOG channels follow
    classes: tuple[str, ...]  # in the order of their numbers
    number: str  # in the BNCI Horizon 2020 collection
    cue_delay: float  # seconds from a trial's start, which is what the MAT files mark
    megabytes: float  # of a subject's two MAT files, roughly

    @property
    def moabb_folder(self) -> Path:
        return Path("MNE-bnci-data", "~bci", "database", f"{self.number}-2014")

    def gdf_stems(self, subject: str) -> list[str]:
        return [f"{self.letter}0{subject}{session}" for session in self.sessions]

    def mat_stems(self, subject: str) -> list[str]:
        return [f"{self.letter}0{subject}{part}" for part in "TE"]

    def layout(self, root: Path) -> str:
        first, *_, last = self.gdf_stems("1")
        return (
            "Fetch the GDF files and the true labels from https://www.bbci.de/competition/iv/ and "
            f"put them at {root / self.name / first}.gdf, {last}.gdf, {last}.mat and so on, or "
            "point --data at a copy or at MOABB's data folder."
        )


_2A_CHANNELS = "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz"
_CLASSES = ("left_hand", "right_hand", "feet", "tongue")
_2B_SESSIONS = ("01T", "02T", "03T", "04E", "05E")

COMPETITIONS = {
    competition.name: competition
    for competition in (
        Competition(
            "bci-iv-2a", "A", ("T", "E"), tuple(_2A_CHANNELS.split()), _CLASSES, "001", 2, 83
        ),
        Competition("bci-iv-2b", "B", _2B_SESSIONS, ("C3", "Cz", "C4"), _CLASSES[:2], "004", 3, 50),
    )
}
