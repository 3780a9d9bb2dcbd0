"""The model: `FiniteMDP`, its validation, its importers and its files."""
