"""The formulas of a system of fields: how they are read, linearised and split."""
