"""The paper's five experiments. `veilcast reproduce` is their public face."""
