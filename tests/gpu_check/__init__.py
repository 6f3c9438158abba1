"""The `check` of a GPU bundle. steps.py lists what it runs, and docs/gpu-check.md explains it."""
