"""Run folders, checkpoints and the evaluation journal."""
