"""Certificates, their verification, labels and exports."""

import warnings

# pyHanko imports the DSA key type, which nothing here uses, and the warning would reach every command's stderr.
warnings.filterwarnings("ignore", message="DSA is deprecated")
