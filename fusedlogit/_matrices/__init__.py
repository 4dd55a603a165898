"""`X`: on the host as a `Design`, in a program as a `Store`, and to a solver as `Columns`."""
