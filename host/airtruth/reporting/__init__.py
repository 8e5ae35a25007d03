"""Plots and pages, for every kind of sensor."""
