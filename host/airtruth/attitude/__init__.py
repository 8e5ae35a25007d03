"""Attitude of an air-bearing platform from camera frames."""
