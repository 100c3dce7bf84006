"""The daemon: HTTP API and page."""
