"""Field reconstruction from sensors and an ensemble of simulations."""
