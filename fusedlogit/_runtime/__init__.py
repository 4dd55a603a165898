"""What the process provides: compiling, stored programs, threads and memory."""
