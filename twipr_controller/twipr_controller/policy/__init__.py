"""Learnt policies as controllers."""
