"""What the shipped classifier's features say beyond a beat's class: fibrillation, and rhythm."""

import numpy as np
import torch
from torch import Tensor, nn

from physioprior.signals.arrays import Floats
from pinnac.ecg.cutting import FEWEST
from pinnac.ecg.detection import Detection
from pinnac.ecg.lead import Lead
from pinnac.ecg.strip_features import FACTS, strip_features
from pinnac.ecg.strip_trees import Trees

RHYTHMS = ("sinus", "af", "other", "unreadable")
STRIP = 65.0  # seconds, up to which a recording is judged as a whole

_PIECE, _MOST_PIECES = 30.0, 120  # seconds; of a longer one
_POOLED = 48
_TREES_SHARE, _LEADS = 0.6, (0, 0.4, 0, 0)  # F1 is best where AF is named a little more readily


class RhythmHeads(nn.Module):
    def __init__(self, features: int) -> None:
        super().__init__()
        self.fibrillation = nn.Linear(features, 1)
        self.each = nn.Sequential(nn.Linear(features, _POOLED), nn.ReLU())
        self.strip = nn.Sequential(
            *(nn.Linear(2 * _POOLED + FACTS, 64), nn.ReLU()),
            *(nn.Dropout(0.2), nn.Linear(64, len(RHYTHMS))),
        )
        self.trees = Trees(len(RHYTHMS))

    def forward(self, strips: list[Tensor], facts: Tensor) -> Tensor:
        """Each strip's h (beats, features) and ``facts`` (strips, FACTS) → logits of RHYTHMS."""
        counts = [len(h) for h in strips]
        each = nn.utils.rnn.pad_sequence(list(self.each(torch.cat(strips)).split(counts)), True)
        pooled = [each.sum(dim=1) / each.new_tensor(counts)[:, None], each.amax(dim=1)]
        return self.strip(torch.cat([*pooled, facts], dim=1))


@torch.no_grad()
def strip_rhythms(
    heads: RhythmHeads, lead: Lead, found: Detection, rows: Floats, h: Tensor
) -> list[str]:
    """That of a strip, or of half minutes throughout. h is (views, beats, features)."""
    seconds = lead.seconds
    edges = np.linspace(0, seconds, 2 if seconds <= STRIP else round(seconds / _PIECE) + 1)
    pieces = np.c_[edges[:-1], edges[1:]][:: len(edges) // _MOST_PIECES + 1]
    rhythms = []
    for start, end in pieces:
        own = slice(*np.searchsorted(found.onsets, (start, end)))
        if own.stop - own.start < FEWEST:
            rhythms.append("unreadable")
            continue
        features = torch.from_numpy(strip_features(lead, found, rows, start, end))[None]
        logits = heads(list(h[:, own]), features[:, :FACTS].expand(len(h), -1)).mean(dim=0)
        logits = logits.lerp(heads.trees(features)[0], _TREES_SHARE) + torch.tensor(_LEADS)
        rhythms.append(RHYTHMS[logits.argmax()])
    return rhythms
