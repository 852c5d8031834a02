"""The paper's baselines that no other paper uses."""
