"""Figures over all cases, such as F1: their values, intervals and tests."""
