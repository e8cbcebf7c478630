"""Helpers that every layer shares: files, units, parallel work, progress and provenance."""
