"""Sensor tables: from bytes to rows, columns and numbers."""
