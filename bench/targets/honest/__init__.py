"""How often printed p-values, intervals and verdicts claim an effect that is not there."""
