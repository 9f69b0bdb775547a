"""Numbers and small matrices that are computed on several at a time, one in each lane of a register."""
