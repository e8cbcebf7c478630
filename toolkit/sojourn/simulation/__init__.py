"""Run and value one structure on given draws."""
