"""Microsimulation, a block of draws and patients at a time.

Arrays are (draw, patient), and either axis may have length 1. All who are in one state move
together, so `exp` and `log` run over whole arrays, several times faster than one by one.
"""
