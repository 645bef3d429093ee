"""The `thermalblock` command."""
