"""Days to play: readers, market folders, scenarios, the synthetic market and tasks."""
