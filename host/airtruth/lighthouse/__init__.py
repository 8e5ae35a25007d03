"""Lighthouse base stations: logs, tracking, station geometry and its evaluation."""
