"""The baselines that only this paper uses."""
