"""What the benchmarks share. Each file in the folder above is one benchmark."""
