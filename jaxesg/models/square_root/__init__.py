"""The square-root process that CIR, Heston, credit and the five-factor model share."""
