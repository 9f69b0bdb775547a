"""Benders decomposition: a master problem over the holders of each layer, with cuts from the slots."""
