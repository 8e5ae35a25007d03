"""The commands that run a device or talk to one. They serve every sensor."""
