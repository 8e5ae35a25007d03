"""Installs the device side on a Raspberry Pi over ssh. `invoke deploy` is its command."""
