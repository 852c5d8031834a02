"""Models of excitable cells: their fields, their residuals, and one integrator."""
