"""The paper's baselines. Its MLP and CNN are ``PINNACClassifier`` without priors."""
