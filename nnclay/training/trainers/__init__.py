"""The trainers of one network: Levenberg-Marquardt, Bayesian regularisation and PyTorch."""
