"""One scenario's matrices, with the first stage and the scenario's own data as columns."""
