"""Evaluation, statistics, allocation and the report."""
