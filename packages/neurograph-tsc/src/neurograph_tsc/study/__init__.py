"""What ``reproduce`` runs: the tables, their baselines and claims, and the report's sections."""
