"""How results are printed, drawn and saved."""
