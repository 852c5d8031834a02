"""Add a FitzHugh-Nagumo residual to your own network's loss, and score it on new subjects.

Needs only the core package. The data are simulated, so the scores say nothing about real EEG.
"""

import numpy as np
import torch
from torch import Tensor, nn

from physioprior import Trials, load_dataset
from physioprior.evaluation import scores, split, wilcoxon, with_shuffled_labels
from physioprior.physics import FitzHughNagumo, difference_residual


class Decoder(nn.Module):
    """Maps a trial to the potential v and recovery w of four units, and classifies from those."""

    def __init__(self, n_channels: int) -> None:
        super().__init__()
        self.filters = nn.Conv1d(n_channels, 8, 15, bias=False)
        self.to_states = nn.Sequential(nn.BatchNorm1d(8), nn.Conv1d(8, 4 * 2, 1))
        self.readout = nn.Linear(4 * 2, 2)

    def forward(self, eeg: Tensor) -> tuple[Tensor, Tensor]:
        """`eeg` is (trials, channels, samples), in µV."""
        filtered = self.filters(eeg.diff())  # the first difference is a high-pass filter
        log_power = nn.functional.avg_pool1d(filtered.square(), 30).log()
        states = self.to_states(log_power).unflatten(1, (4, 2)).mT  # (trials, units, steps, 2)
        return self.readout(states.mean(dim=2).flatten(1)), states


def physics_loss(states: Tensor) -> Tensor:
    return difference_residual(FitzHughNagumo(), states, dt=0.5).mean()  # a cycle takes 39.5


def evaluate(data: Trials, weight: float) -> np.ndarray:
    """Return each subject's accuracy and residual, from a network that never saw them."""
    labels = np.asarray(data.labels)
    classes, targets = np.unique(labels, return_inverse=True)
    X, y = torch.from_numpy(data.signals), torch.from_numpy(targets)
    results = []
    for train, test in split(data, "loso"):
        torch.manual_seed(0)
        network = Decoder(X.shape[1])
        optimiser = torch.optim.Adam(network.parameters(), lr=0.02)
        for _ in range(100):
            batch = train[torch.randint(len(train), (32,))]
            logits, states = network(X[batch])
            loss = nn.functional.cross_entropy(logits, y[batch]) + weight * physics_loss(states)
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
        logits, states = network.eval()(X[test])
        accuracy = scores(labels[test], classes[logits.argmax(dim=1)])["accuracy"]
        results.append((accuracy, physics_loss(states).item()))
    return np.transpose(results)


data = load_dataset("simulated")  # ten subjects, left against right hand
accuracy, residual = evaluate(data, weight=0.1)
plain_accuracy, plain_residual = evaluate(data, weight=0)
shuffled_accuracy, _ = evaluate(with_shuffled_labels(data), weight=0.1)

print(f"Residual: {residual.mean():.2f}, and {plain_residual.mean():.2f} without the term")
print(f"Accuracy: {accuracy.mean():.0%}, and {plain_accuracy.mean():.0%} without the term")
print(f"Wilcoxon test of the two accuracies: p =  {wilcoxon(accuracy, plain_accuracy):.2f}")
print(f"On shuffled labels: {shuffled_accuracy.mean():.0%}")
