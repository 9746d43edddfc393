"""A microcontroller on a serial port, as a law."""
