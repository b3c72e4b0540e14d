"""Instruments, quote conventions, and Fourier and Monte Carlo pricers."""
