"""What the voltage taps of a series string say about each of its cells."""
