"""Controllers in machine code: C files, IEEE/CIGRE real-code libraries and FMUs."""
