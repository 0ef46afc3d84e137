"""Gymnasium, vector and PettingZoo environments over the market core."""
