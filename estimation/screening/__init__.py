"""SOH from a pulse test of a few minutes, by a model learnt from batteries that also had a capacity test."""
