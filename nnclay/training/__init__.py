"""From a Dataset to a Surrogate. `pipeline` joins the steps that the subpackages hold."""
