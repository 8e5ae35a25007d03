"""Where returns come from: files, a device or a simulated room."""
