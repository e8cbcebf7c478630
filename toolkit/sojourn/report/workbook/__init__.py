"""The workbook: a base case that a reviewer can change, and the rest as values."""
